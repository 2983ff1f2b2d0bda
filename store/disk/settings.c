/* The table of settings, and reading and editing them by it. */
#include "store/disk/settings.h"

#include "base/conf.h"
#include "base/memory.h"
#include "base/units.h"
#include "proto/card.h"
#include "proto/route.h"
#include "proto/throttle.h"
#include "store/disk/shape.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum value_type {
    VALUE_TEXT,
    VALUE_COUNT, /* From `min` to `max`, or "auto". */
    VALUE_SIZE,
    VALUE_DURATION, /* At least `min`. */
    VALUE_CHOICE,
    VALUE_FLAG,
};

struct setting {
    struct setting_info info;
    enum value_type type;
    size_t offset;
    int64_t min, max;
    enum status (*check)(const char *text);
    const char *choices;
};

static enum status check_listen(const char *text)
{
    return strcmp(text, "none") == 0 ? ST_OK : route_check_listen(text);
}

static enum status check_addresses(const char *text)
{
    struct strings routes = {0};
    enum status st = ST_OK;

    strings_split(&routes, text, ", ");
    if (routes.count > ROUTES_MAX)
        st = fail(ST_USAGE, "there can be %d addresses at most", ROUTES_MAX);
    for (size_t i = 0; st == ST_OK && i < routes.count; i++)
        st = route_check(routes.items[i]);
    strings_free(&routes);
    return st;
}

static enum status check_proxy(const char *text)
{
    if (strchr(text, '@') || strchr(text, '/'))
        return fail(ST_USAGE, "give the SOCKS5 proxy as HOST:PORT alone, such as 127.0.0.1:9050");
    return *text ? route_check(text) : ST_OK;
}

static enum status check_partner(const char *text)
{
    return *text ? name_check(text) : ST_OK;
}

static enum status check_limit(const char *text)
{
    struct timetable timetable;

    return timetable_parse(text, &timetable);
}

static enum status check_offer(const char *text)
{
    uint64_t bytes;

    return *text ? units_parse_size(text, &bytes) : ST_OK;
}

static enum status check_path(const char *text)
{
    return !*text || *text == '/' ? ST_OK : fail(ST_USAGE, "'%s' is not an absolute path", text);
}

static enum status check_url(const char *text)
{
    if (*text && ((strncmp(text, "http://", 7) != 0 && strncmp(text, "https://", 8) != 0) ||
                  strchr(text, ' ') || !text_is_printable(text)))
        return fail(ST_USAGE, "'%s' is not an http:// or https:// address", text);
    return ST_OK;
}

#define AT(field) offsetof(struct settings, field)

static const struct setting table[] = {
    {{"node.name", "kith", "What partners call this machine"},
     VALUE_TEXT,
     AT(name),
     .check = name_check},
    {{"node.listen", "*:7743", "Where the daemon listens, or none"},
     VALUE_TEXT,
     AT(listen),
     .check = check_listen},
    {{"node.address", "", "What partners dial, if not this machine's own addresses"},
     VALUE_TEXT,
     AT(address),
     .check = check_addresses},
    {{"node.proxy", "", "A SOCKS5 proxy for all outgoing connections, as HOST:PORT"},
     VALUE_TEXT,
     AT(proxy),
     .check = check_proxy},
    {{"nat.portmap", "false", "Ask the router to forward our port"},
     VALUE_FLAG,
     AT(portmap),
     .min = 0},
    {{"relay.via", "", "The partner through which others reach this machine"},
     VALUE_TEXT,
     AT(relay_via),
     .check = check_partner},
    {{"relay.offer", "false", "Relay for partners that have no open port"},
     VALUE_FLAG,
     AT(relay_offer),
     .min = 0},
    {{"relay.connections", "auto", "Most connections relayed at once; auto is 64"},
     VALUE_COUNT,
     AT(relay_connections),
     .min = 1,
     .max = 512},
    {{"relay.rate", "none", "Most bytes a second relayed, written like the limits"},
     VALUE_TEXT,
     AT(relay_rate),
     .check = check_limit},
    {{"limit.upload", "none",
      "Most bytes a second sent by all of Kith: 500K, or 08:00-23:00 500K, 4M"},
     VALUE_TEXT,
     AT(upload_limit),
     .check = check_limit},
    {{"limit.download", "none", "The same for bytes received"},
     VALUE_TEXT,
     AT(download_limit),
     .check = check_limit},
    {{"shelf.path", "", "Where partners' blocks are kept, if not in the home"},
     VALUE_TEXT,
     AT(shelf),
     .check = check_path},
    {{"shelf.offer", "", "The space that an invitation gives, unless it says otherwise"},
     VALUE_TEXT,
     AT(offer),
     .check = check_offer},
    {{"shelf.scrub", "30d", "How often every block on the shelf is verified"},
     VALUE_DURATION,
     AT(scrub_ms),
     .min = SECOND_MS},
    {{"stripe.data", "auto", "Data blocks in a stripe (k)"},
     VALUE_COUNT,
     AT(data),
     .min = 1,
     .max = POSITIONS_MAX},
    {{"stripe.parity", "auto", "Parity blocks in a stripe (m)"},
     VALUE_COUNT,
     AT(parity),
     .min = 0,
     .max = POSITIONS_MAX - 1},
    {{"stripe.quorum", "auto", "Blocks that must be acknowledged (w)"},
     VALUE_COUNT,
     AT(quorum),
     .min = 1,
     .max = POSITIONS_MAX},
    {{"stripe.window", "auto", "Stripes in flight at once"},
     VALUE_COUNT,
     AT(window),
     .min = 1,
     .max = 256},
    {{"stripe.placement", "weighted", "How new blocks are shared out: weighted or even"},
     VALUE_CHOICE,
     AT(placement),
     .choices = "weighted, even"},
    {{"cleaner.interval", "1h", "Time between the daemon's cleaner passes"},
     VALUE_DURATION,
     AT(clean_interval_ms),
     .min = SECOND_MS},
    {{"cleaner.grace", "14d", "How long a partner may be away before its blocks are made again"},
     VALUE_DURATION,
     AT(grace_ms),
     .min = 0},
    {{"cleaner.rebalance", "256M", "Most that one pass moves to partners with too small a share"},
     VALUE_SIZE,
     AT(rebalance_bytes),
     .min = 0},
    {{"notify.url", "", "Where jobs and warnings are reported"},
     VALUE_TEXT,
     AT(notify_url),
     .check = check_url},
    {{"notify.format", "auto", "auto, healthchecks or ntfy"},
     VALUE_CHOICE,
     AT(notify_format),
     .choices = "auto, healthchecks, ntfy"},
    {{"notify.overdue", "3d", "Warn when a job has made no complete snapshot for this long"},
     VALUE_DURATION,
     AT(overdue_ms),
     .min = SECOND_MS},
};

const struct setting_info *setting_at(size_t index)
{
    return index < COUNT_OF(table) ? &table[index].info : NULL;
}

static enum status find(const char *key, const struct setting **out)
{
    size_t least = SIZE_MAX;

    *out = table;
    for (size_t i = 0; i < COUNT_OF(table); i++) {
        const char *known = table[i].info.key, *dot = strchr(key, '.');
        size_t distance = text_distance(key, known);

        /* The right name in the wrong section is a near miss too. */
        if (strcasecmp(dot ? dot + 1 : key, strchr(known, '.') + 1) == 0)
            distance = MIN(distance, 1);
        if (distance < least) {
            least = distance;
            *out = &table[i];
        }
    }
    if (least)
        return fail(ST_USAGE, "there is no setting '%s'; the nearest is '%s'", key,
                    (*out)->info.key);
    return ST_OK;
}

static enum status parse_choice(const char *choices, const char *text, int64_t *out)
{
    struct strings words = {0};

    strings_split(&words, choices, ", ");
    *out = -1;
    for (size_t i = 0; i < words.count; i++)
        if (strcasecmp(words.items[i], text) == 0)
            *out = (int64_t)i;
    strings_free(&words);
    return *out >= 0 ? ST_OK : fail(ST_USAGE, "'%s' is not one of: %s", text, choices);
}

static enum status parse_number(const struct setting *setting, const char *text, int64_t *out)
{
    uint64_t number = (uint64_t)SETTING_AUTO;
    enum status st = ST_OK;

    if (setting->type == VALUE_CHOICE)
        return parse_choice(setting->choices, text, out);
    if (setting->type == VALUE_FLAG) {
        bool on = false;

        st = units_parse_flag(text, &on);
        *out = on;
        return st;
    }
    if (setting->type == VALUE_DURATION) {
        st = units_parse_duration(text, out);
        if (st == ST_OK && *out < setting->min)
            st = fail(ST_USAGE, "it must be at least %s", units_exact_duration(setting->min).text);
        return st;
    }
    if (setting->type == VALUE_SIZE)
        st = units_parse_size(text, &number);
    else if (strcasecmp(text, "auto") != 0)
        st = units_parse_count(text, (uint64_t)setting->min, (uint64_t)setting->max, &number);
    *out = (int64_t)number;
    return st;
}

static enum status assign(struct settings *settings, const struct setting *setting,
                          const char *text)
{
    void *field = (char *)settings + setting->offset;
    enum status st;

    if (setting->type == VALUE_TEXT) {
        if (setting->check == check_listen && strcasecmp(text, "none") == 0)
            text = "none";
        memory_replace(field, text);
        st = setting->check(text);
    } else {
        st = parse_number(setting, text, field);
    }
    return st == ST_OK ? st : fail_within(st, "%s", setting->info.key);
}

const char *settings_job_name(const char *section)
{
    size_t length = strlen(JOB_SECTION);

    return strncasecmp(section, JOB_SECTION, length) == 0 ? section + length : NULL;
}

/* Above the first section, a setting may go by its whole name. */
static enum status find_line(const struct conf_line *line, const struct setting **out)
{
    char *key = memory_printf("%s%s%s", line->section, *line->section ? "." : "", line->key);
    enum status st = find(key, out);

    free(key);
    return st;
}

static enum status parse_line(void *context, const struct conf_line *line)
{
    const struct setting *setting;

    if (settings_job_name(line->section))
        return ST_OK;

    enum status st = find_line(line, &setting);

    return st == ST_OK ? assign(context, setting, line->value) : st;
}

enum status settings_parse(const char *text, struct settings *out)
{
    enum status st = ST_OK;

    settings_free(out);
    out->text = memory_string(text);
    for (size_t i = 0; st == ST_OK && i < COUNT_OF(table); i++)
        st = assign(out, &table[i], table[i].info.fallback);
    if (st == ST_OK && strlen(text) > SETTINGS_BYTES_MAX)
        st = fail(ST_USAGE, SETTINGS_FILE " is larger than %d KiB", SETTINGS_BYTES_MAX >> 10);
    if (st == ST_OK)
        st = conf_read(text, SETTINGS_FILE, parse_line, out);
    return st;
}

void settings_free(struct settings *settings)
{
    for (size_t i = 0; i < COUNT_OF(table); i++)
        if (table[i].type == VALUE_TEXT)
            memory_replace((void *)((char *)settings + table[i].offset), NULL);
    memory_replace(&settings->text, NULL);
}

struct lookup {
    const struct setting *wanted;
    struct buffer *value;
};

static enum status look_at_line(void *context, const struct conf_line *line)
{
    struct lookup *lookup = context;
    const struct setting *setting;

    if (!settings_job_name(line->section) && find_line(line, &setting) == ST_OK &&
        setting == lookup->wanted)
        buffer_set(lookup->value, bytes_of_text(line->value));
    return ST_OK;
}

enum status settings_get(const char *text, const char *key, struct buffer *value)
{
    struct lookup lookup = {.value = value};
    enum status st = find(key, &lookup.wanted);

    if (st != ST_OK)
        return st;
    buffer_set(value, bytes_of_text(lookup.wanted->info.fallback));
    return conf_read(text, SETTINGS_FILE, look_at_line, &lookup);
}

enum status settings_set(struct buffer *text, const char *key, const char *value)
{
    struct settings trial = {0};
    const struct setting *setting;
    enum status st = find(key, &setting);

    if (st == ST_OK && value)
        st = assign(&trial, setting, value);
    if (st == ST_OK) {
        const char *whole = setting->info.key, *dot = strchr(whole, '.');
        char *section = memory_substring(whole, (size_t)(dot - whole));

        conf_set(text, "", whole, NULL);
        conf_set(text, section, dot + 1, value);
        free(section);
        /* Other lines may be wrong too, and are mended one at a time. */
        if (settings_parse(buffer_text(text), &trial) == ST_OK)
            st = shape_check_settings(&trial);
    }
    settings_free(&trial);
    return st;
}

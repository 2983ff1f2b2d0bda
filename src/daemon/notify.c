/* The two forms of notice, and the record of one that did not get through. */
#include "src/daemon/notify.h"

#include "base/file.h"
#include "base/http.h"
#include "base/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define UNHEARD_FILE "unheard"

static bool is_ntfy(const struct settings *settings)
{
    const char *host = strstr(settings->notify_url, "://") + 3;

    if (settings->notify_format != NOTIFY_AUTO)
        return settings->notify_format == NOTIFY_NTFY;
    return memmem(host, strcspn(host, "/?#"), "ntfy", 4) != NULL;
}

/* The suffix belongs to the path, before any query. */
static char *healthchecks_url(const char *url, enum notice notice)
{
    static const char *const suffixes[] = {"/start", "", "/fail", "/fail"};
    size_t path_end = strcspn(url, "?#"), stem = path_end;

    while (notice != NOTICE_SUCCESS && url[stem - 1] == '/')
        stem--;
    return memory_printf("%.*s%s%s", (int)stem, url, suffixes[notice], url + path_end);
}

static bool is_wanted(const struct settings *settings, enum notice notice)
{
    return *settings->notify_url && !(is_ntfy(settings) && notice == NOTICE_START);
}

enum status notify(const struct settings *settings, enum notice notice, const char *text)
{
    static const char *const titles[] = {NULL, "Title: Kith: backed up",
                                         "Title: Kith: the backup needs you",
                                         "Title: Kith: warning"};

    if (!is_wanted(settings, notice))
        return ST_OK;

    char *url = is_ntfy(settings) ? memory_string(settings->notify_url)
                                  : healthchecks_url(settings->notify_url, notice);
    struct strings headers = {0};
    struct buffer body = {0};

    buffer_printf(&body, "%s: ", settings->name);
    text_escape(bytes_of_text(text), &body);
    strings_add(&headers, "Content-Type: text/plain; charset=utf-8");
    if (is_ntfy(settings)) {
        strings_add(&headers, titles[notice]);
        strings_add(&headers, notice == NOTICE_SUCCESS ? "Priority: low" : "Priority: high");
    }

    enum status st = http_post(url, settings->proxy, &headers, buffer_bytes(&body));

    strings_free(&headers);
    buffer_free(&body);
    free(url);
    /* The address is as good as a password, so it stays out of the message. */
    return st == ST_OK ? st : fail_within(st, "cannot tell notify.url");
}

void notify_add_address_mark(const struct settings *settings, struct buffer *out)
{
    buffer_printf(out, "to-%016" PRIx64 "\n", checksum_of(bytes_of_text(settings->notify_url), 0));
}

bool notify_from(const struct home *home, enum notice notice, const char *text)
{
    struct buffer record = {0};

    if (!is_wanted(&home->settings, notice))
        return true;
    if (notify(&home->settings, notice, text) == ST_OK) {
        unlinkat(home->dir, UNHEARD_FILE, 0);
        return true;
    }
    notify_add_address_mark(&home->settings, &record);
    buffer_add_text(&record, status_text());
    env_note(home->env, NOTE_WARNING, "%s", status_text());
    if (file_replace(home->env, home->dir, UNHEARD_FILE, buffer_bytes(&record), FILE_CACHED) !=
        ST_OK)
        env_note(home->env, NOTE_DETAIL, "%s", status_text());
    buffer_free(&record);
    return false;
}

const char *notify_load_marked(const struct home *home, const char *name, size_t max,
                               struct buffer *record)
{
    struct buffer mark = {0};

    notify_add_address_mark(&home->settings, &mark);

    bool matches = file_load(home->dir, name, max, record) == ST_OK &&
                   strncmp(buffer_text(record), buffer_text(&mark), mark.size) == 0;
    const char *rest = matches ? buffer_text(record) + mark.size : "";

    buffer_free(&mark);
    return rest;
}

char *notify_trouble(const struct home *home)
{
    struct buffer record = {0};
    const char *why = notify_load_marked(home, UNHEARD_FILE, 4 * KIB, &record);
    char *trouble = *why ? memory_printf("The last notice did not get through: %s.", why) : NULL;

    buffer_free(&record);
    return trouble;
}

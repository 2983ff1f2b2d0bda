/* The flags of `kith volume serve`. */
#include "src/volume/mirror_options.h"

#include "base/memory.h"
#include "base/units.h"

#include <string.h>

const struct flag mirror_flags[] = {
    {"mirror", "MODE", "When a flush returns: sync (the default), semi or async"},
    {"max-backlog", "SIZE", "The most that a flush leaves unsent in semi mode (64M)"},
    {"wait", "DURATION", "How long a request waits for partners that are away (30s)"},
    {"on-outage", "WHAT", "What a flush does after that: fail (the default) or degrade"},
    {"image", "FILE", "The image. One that does not exist yet is rebuilt from the partners"},
    {"rebuild", NULL, "Rebuild over the file or device that is there"},
    {"rebuild-order", "ORDER", "popular (the default) or address"},
    {"accept-loss", NULL, "Go on even if the volume's last writes cannot be read"},
    {"trust-image", NULL, "Mirror the image even if it looks like another disk"},
    {"spare", "DIR", "Where to make a new image if this one fails (in the home)"},
    {"cache", "DIR", "Keep the most read zones on a second disk"},
    {"cache-size", "SIZE", "The most to keep there (half of its free space)"},
    {0},
};

static const char *const mode_names[] = {"sync", "semi", "async"};

struct mirror_options mirror_options_default(void)
{
    return (struct mirror_options){
        .mode = MIRROR_SYNC, .backlog_bytes = 64 * MIB, .wait_ms = 30 * SECOND_MS};
}

const char *mirror_mode_name(enum mirror_mode mode)
{
    return mode_names[mode];
}

static enum status parse_mode(const char *text, enum mirror_mode *out)
{
    for (*out = 0; *out < COUNT_OF(mode_names); ++*out)
        if (strcmp(text, mode_names[*out]) == 0)
            return ST_OK;
    return fail(ST_USAGE, "'%s' is not sync, semi or async", text);
}

static enum status parse_either(const char *text, const char *no, const char *yes, bool *out)
{
    *out = strcmp(text, yes) == 0;
    return *out || strcmp(text, no) == 0 ? ST_OK
                                         : fail(ST_USAGE, "'%s' is not %s or %s", text, no, yes);
}

static enum status take_path(const char *text, const char **out)
{
    *out = text;
    return *text ? ST_OK : fail(ST_USAGE, "the path is empty");
}

enum status mirror_flag_set(struct mirror_options *options, const char *name, const char *value)
{
    if (strcmp(name, "mirror") == 0)
        return parse_mode(value, &options->mode);
    if (strcmp(name, "max-backlog") == 0)
        return units_parse_size(value, &options->backlog_bytes);
    if (strcmp(name, "wait") == 0)
        return units_parse_duration(value, &options->wait_ms);
    if (strcmp(name, "on-outage") == 0)
        return parse_either(value, "fail", "degrade", &options->degrades);
    if (strcmp(name, "image") == 0)
        return take_path(value, &options->image);
    if (strcmp(name, "rebuild") == 0)
        return units_parse_flag(value, &options->rebuilds);
    if (strcmp(name, "rebuild-order") == 0)
        return parse_either(value, "popular", "address", &options->in_address_order);
    if (strcmp(name, "accept-loss") == 0)
        return units_parse_flag(value, &options->accepts_loss);
    if (strcmp(name, "trust-image") == 0)
        return units_parse_flag(value, &options->trusts_image);
    if (strcmp(name, "spare") == 0)
        return take_path(value, &options->spare);
    if (strcmp(name, "cache") == 0)
        return take_path(value, &options->cache);
    if (strcmp(name, "cache-size") == 0)
        return units_parse_size(value, &options->cache_bytes);
    return fail(ST_USAGE, "there is no option '%s'", name);
}

enum status mirror_options_check(const struct mirror_options *options)
{
    if (options->rebuilds && options->trusts_image)
        return fail(ST_USAGE,
                    "--rebuild overwrites the image and --trust-image keeps it; choose one");
    if (options->cache_bytes && !options->cache)
        return fail(ST_USAGE, "--cache-size needs --cache DIR");
    return ST_OK;
}

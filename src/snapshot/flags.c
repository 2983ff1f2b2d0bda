/* What each named option means. */
#include "src/snapshot/flags.h"

#include "base/memory.h"
#include "base/units.h"

#include <string.h>
#include <strings.h>

const struct flag backup_flags[] = {
    {"exclude", "PATTERN", "Leave out what matches"},
    {"iexclude", "PATTERN", "The same, in any letter case"},
    {"exclude-file", "FILE", "Read such patterns from a file"},
    {"iexclude-file", "FILE", "The same, in any letter case"},
    {"exclude-caches", NULL, "Leave out what is in folders with a CACHEDIR.TAG"},
    {"exclude-if-present", "NAME[:HEADER]", "Leave out what is in folders with such a file"},
    {"exclude-larger-than", "SIZE", "Leave out larger files"},
    {"one-file-system", NULL, "Do not go into other file systems"},
    {"files-from", "FILE", "Read sources from a file: a path or glob on each line"},
    {"files-from-verbatim", "FILE", "The same, with each line taken as it is"},
    {"files-from-raw", "FILE", "The same, with a NUL after each path"},
    {"image", NULL, "Save the content of block devices that are named as sources"},
    {"tag", "TAG[,TAG]", "Tag the snapshot"},
    {"force", NULL, "Read every file, even if it looks unchanged"},
    {"ignore-inode", NULL, "Judge changes by size and mtime alone"},
    {"accept-shrinkage", NULL, "Do not call the snapshot suspect, however much has gone"},
    {0},
};

/* The first two groups are each in the order of enum period. */
const struct flag policy_flags[] = {
    {"keep-last", "N", "Keep the last N snapshots"},
    {"keep-hourly", "N", "Keep the last of each of the last N hours that have one"},
    {"keep-daily", "N", "The same for days"},
    {"keep-weekly", "N", "The same for weeks"},
    {"keep-monthly", "N", "The same for months"},
    {"keep-yearly", "N", "The same for years; each N may be 'unlimited'"},
    {"keep-within", "SPAN", "Keep all within SPAN (like 30d or 1y6m) of the newest"},
    {"keep-within-hourly", "SPAN", "Keep the last of each hour within SPAN of the newest"},
    {"keep-within-daily", "SPAN", "The same for days"},
    {"keep-within-weekly", "SPAN", "The same for weeks"},
    {"keep-within-monthly", "SPAN", "The same for months"},
    {"keep-within-yearly", "SPAN", "The same for years"},
    {"keep-tag", "TAG[,TAG]", "Keep those that have all these tags"},
    {0},
};

const struct flag *flag_find(const struct flag *table, const char *name)
{
    for (; table && table->name; table++)
        if (strcmp(table->name, name) == 0)
            return table;
    return NULL;
}

static enum status set_switch(struct backup_options *options, const char *name, const char *value)
{
    bool on = false;
    enum status st = units_parse_flag(value, &on);

    if (!strcmp(name, "exclude-caches") && on)
        strings_add(&options->rules.markers, CACHE_MARKER);
    options->rules.one_file_system |= on && !strcmp(name, "one-file-system");
    options->images |= on && !strcmp(name, "image");
    options->force |= on && !strcmp(name, "force");
    options->ignore_inode |= on && !strcmp(name, "ignore-inode");
    options->accept_shrinkage |= on && !strcmp(name, "accept-shrinkage");
    return st;
}

static enum status add_exclude_file(const struct env *env, struct patterns *patterns,
                                    const char *path, bool ignore_case)
{
    enum status st = patterns_add_file(patterns, path, ignore_case);

    if (patterns->foreign_line)
        env_note(env, NOTE_WARNING,
                 "%s, line %u is not UTF-8, so it matches only names with the very same bytes; "
                 "save the file as UTF-8",
                 path, patterns->foreign_line);
    patterns->foreign_line = 0;
    return st;
}

static void add_tags(struct strings *tags, const char *list)
{
    struct strings given = {0};

    strings_split(&given, list, ",");
    for (size_t i = 0; i < given.count; i++)
        if (!strings_contain(tags, given.items[i]))
            strings_add(tags, given.items[i]);
    strings_free(&given);
}

enum status backup_flag_set(const struct env *env, struct backup_options *options, const char *name,
                            const char *value)
{
    struct rules *rules = &options->rules;
    bool ignore_case = *name == 'i';

    if (!flag_find(backup_flags, name)->argument)
        return set_switch(options, name, value);
    if (!strcmp(name + ignore_case, "exclude"))
        return patterns_add(&rules->exclude, value, ignore_case);
    if (!strcmp(name + ignore_case, "exclude-file"))
        return add_exclude_file(env, &rules->exclude, value, ignore_case);
    if (!strcmp(name, "exclude-larger-than")) {
        rules->has_size_limit = true;
        return units_parse_size(value, &rules->size_limit);
    }
    if (!strcmp(name, "exclude-if-present")) {
        size_t size = strcspn(value, ":");

        strings_add(&rules->markers, value);
        return size && !memchr(value, '/', size)
                   ? ST_OK
                   : fail(ST_USAGE, "'%s' is not the name of a file", value);
    }
    if (!strcmp(name, "tag")) {
        add_tags(&options->tags, value);
        return snapshot_check_tags(&options->tags);
    }
    options->has_lists = true;
    return sources_add_list(&options->sources, value,
                            strstr(name, "raw")        ? LIST_RAW
                            : strstr(name, "verbatim") ? LIST_VERBATIM
                                                       : LIST_GLOBS);
}

enum status policy_flag_set(struct policy *policy, const char *name, const char *value)
{
    size_t index = (size_t)(flag_find(policy_flags, name) - policy_flags);
    uint64_t count = KEEP_UNLIMITED;
    enum status st = ST_OK;

    if (index >= 2 * (size_t)PERIOD_COUNT) {
        strings_add(&policy->tags, value);
    } else if (index >= PERIOD_COUNT) {
        st = calendar_span_parse(value, &policy->within[index - PERIOD_COUNT]);
    } else {
        if (strcasecmp(value, "unlimited") != 0 && strcmp(value, "-1") != 0)
            st = units_parse_count(value, 0, INT32_MAX, &count);
        policy->counts[index] = (int64_t)count;
    }
    return st;
}

enum status grouping_parse(const char *text, unsigned *grouping)
{
    struct strings words = {0};
    enum status st = ST_OK;

    *grouping = 0;
    strings_split(&words, text, ", ");
    for (size_t i = 0; st == ST_OK && i < words.count; i++) {
        const char *word = words.items[i];

        if (!strcmp(word, "host") || !strcmp(word, "hosts"))
            *grouping |= GROUP_BY_HOST;
        else if (!strcmp(word, "path") || !strcmp(word, "paths"))
            *grouping |= GROUP_BY_PATHS;
        else if (!strcmp(word, "tag") || !strcmp(word, "tags"))
            *grouping |= GROUP_BY_TAGS;
        else
            st = fail(ST_USAGE, "'%s' is not one of: host, paths, tags", word);
    }
    strings_free(&words);
    return st;
}

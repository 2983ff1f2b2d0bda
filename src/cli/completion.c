/* What may come next on a command line. The real parser reads what has been typed so far. */
#include "src/cli/generated.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/daemon/job.h"
#include "src/volume/volume.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct completion {
    struct cli typed;
    const char *start; /* Of the word being typed. */
    struct strings offered;
};

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* `meaning` may be NULL. */
static void offer(struct completion *completion, const char *word, const char *meaning)
{
    if (!starts_with(word, completion->start) || strings_contain(&completion->offered, word))
        return;
    strings_add(&completion->offered, word);
    printf("%s%s%s\n", word, meaning ? "\t" : "", meaning ? meaning : "");
}

static void offer_flags(struct completion *completion, const struct flag *flag)
{
    for (; flag && flag->name; flag++) {
        char *word = memory_printf("--%s", flag->name);

        offer(completion, word, flag->help);
        free(word);
    }
}

/* Until the command is known, the one operand is the first word of its name. */
static void offer_commands(struct completion *completion)
{
    const struct strings *typed = &completion->typed.operands;

    for (const struct command_group *group = command_groups; group->title; group++)
        for (const struct command *each = group->commands; each->name; each++) {
            struct strings name = {0};

            strings_split(&name, each->name, " ");
            if (name.count > typed->count &&
                (!typed->count || strcmp(name.items[0], typed->items[0]) == 0))
                offer(completion, name.items[typed->count],
                      name.count == typed->count + 1 ? each->summary : NULL);
            strings_free(&name);
        }
}

static enum status offer_snapshots(struct completion *completion, struct disk *disk)
{
    struct snapshots all = {0};
    enum status st = snapshots_load(disk, &all);

    offer(completion, "latest", NULL);
    for (size_t i = 0; st == ST_OK && i < all.count; i++) {
        all.items[i].id[SNAPSHOT_SHORT_ID] = '\0';
        offer(completion, all.items[i].id, units_local_time(all.items[i].time_ms).text);
    }
    snapshots_free(&all);
    return st;
}

static enum status offer_volume(void *completion, const struct volume *volume)
{
    offer(completion, volume->name, NULL);
    return ST_OK;
}

static enum status offer_from_cache(struct completion *completion, struct home *home, bool volumes)
{
    struct disk *disk = NULL;
    enum status st = disk_open(home, NULL, &disk);

    if (st == ST_OK && (st = disk_pin(disk)) == ST_OK)
        st = volumes ? volume_each(disk, offer_volume, completion)
                     : offer_snapshots(completion, disk);
    disk_close(disk);
    return st;
}

static enum status offer_jobs(struct completion *completion, const struct home *home)
{
    struct jobs jobs = {0};
    enum status st = jobs_parse(home->settings.text, &jobs);

    for (size_t i = 0; st == ST_OK && i < jobs.count; i++)
        offer(completion, jobs.items[i].name, NULL);
    jobs_free(&jobs);
    return st;
}

static void offer_partners(struct completion *completion, const struct home *home)
{
    for (size_t i = 0; i < home->roster.count; i++)
        if (member_is_present(&home->roster.members[i]))
            offer(completion, home->roster.members[i].card.name, NULL);
}

static enum status offer_from_home(struct completion *completion, const char *placeholder)
{
    const struct cli *typed = &completion->typed;
    const char *command = typed->command ? typed->command->name : "";
    const char *path = flag_is_set(typed, "home") ? flag_value(typed, "home") : typed->home_path;
    bool is_of_volume = starts_with(command, "volume ");
    bool is_snapshot = starts_with(placeholder, "SNAP") && !is_of_volume;
    bool is_old_name =
        !typed->awaited && strcmp(placeholder, "NAME") == 0 && !strstr(command, " add");
    struct home *home = NULL;

    if (!is_snapshot && !is_old_name)
        return ST_OK;

    enum status st = home_open(typed->env, path, &home);

    if (st == ST_OK && (is_snapshot || is_of_volume))
        st = offer_from_cache(completion, home, is_of_volume);
    else if (st == ST_OK && starts_with(command, "job "))
        st = offer_jobs(completion, home);
    else if (st == ST_OK)
        offer_partners(completion, home);
    home_close(home);
    return st;
}

/* `placeholder` is how the help calls the value, such as DIR. */
static void offer_values(struct completion *completion, const char *placeholder)
{
    bool is_file = starts_with(placeholder, "FILE") || starts_with(placeholder, "PATH");

    puts(is_file ? "files" : strstr(placeholder, "DIR") ? "folders" : "words");
    if (strcmp(placeholder, "KEY") == 0)
        for (size_t i = 0; setting_at(i); i++)
            offer(completion, setting_at(i)->key, setting_at(i)->meaning);
    else if (offer_from_home(completion, placeholder) != ST_OK)
        env_note(completion->typed.env, NOTE_DETAIL, "%s", status_text());
}

/* Finds the next operand's placeholder in a usage such as "NAME --at HH:MM PATH...". */
static void offer_operand(struct completion *completion)
{
    const struct command *command = completion->typed.command;
    size_t left = completion->typed.operands.count + 1;
    struct strings usage = {0};
    const char *placeholder = "";

    strings_split(&usage, command->operands, " []");
    for (size_t i = 0; left && i < usage.count; i++) {
        if (usage.items[i][0] == '-') {
            i++;
        } else if (usage.items[i][0] != ':') {
            placeholder = usage.items[i];
            left--;
        }
    }
    offer_values(completion, !left || command->most == ANY_NUMBER ? placeholder : "");
    strings_free(&usage);
}

enum status run_complete(struct cli *cli)
{
    size_t before = cli->operands.count - 1;
    struct completion completion = {.typed = {.env = cli->env, .home_path = cli->home_path},
                                    .start = cli->operands.items[before]};
    struct cli *typed = &completion.typed;
    /* A line that is not finished is often not valid, and what was understood of it will do. */
    bool is_valid = arguments_parse(typed, (int)before, cli->operands.items) == ST_OK;

    if (typed->awaited) {
        offer_values(&completion, typed->awaited->argument);
    } else if (*completion.start == '-') {
        puts("words");
        for (size_t i = 0; typed->command && i < FLAG_TABLES_MAX; i++)
            offer_flags(&completion, typed->command->flags[i]);
        offer_flags(&completion, global_flags);
    } else if (typed->command) {
        offer_operand(&completion);
    } else if (is_valid) {
        puts("words");
        offer_commands(&completion);
    }
    strings_free(&completion.offered);
    arguments_free(typed);
    return ST_OK;
}

/* What every command has to work with, and how one is described. */
#pragma once

#include "src/cli/console.h"
#include "src/daemon/self.h"
#include "src/snapshot/flags.h"

/* What is opened before a command runs. */
enum needs {
    NEEDS_NOTHING,
    NEEDS_KEY, /* The home, even if its settings are broken. */
    NEEDS_HOME,
    NEEDS_DISK,
};

enum {
    FLAG_TABLES_MAX = 4,
    ANY_NUMBER = -1,
};

struct cli;

/* A table of these ends with one that has no name. */
struct command {
    const char *name; /* One word or two. */
    const char *operands, *summary;
    int least, most; /* Operands. */
    enum needs needs;
    bool moves_bulk; /* Its throughput matters, and its latency does not. */
    enum status (*run)(struct cli *cli);
    const struct flag *flags[FLAG_TABLES_MAX];
};

struct command_group {
    const char *title;
    const struct command *commands;
};

extern const struct command setup_commands[], pairing_commands[], partner_commands[],
    backup_commands[], browse_commands[], retention_commands[], job_commands[], health_commands[],
    network_commands[], volume_commands[], volume_history_commands[];
/* First those with a title, then one without, whose commands are for programs and are not shown to
 * people, and last one that has no commands. */
extern const struct command_group command_groups[];
extern const struct flag global_flags[], filter_flags[], terms_flags[], partner_name_flag[],
    credentials_flags[];

struct cli {
    struct env *env;
    struct console *console;
    const char *program;
    const struct command *command; /* NULL if none was named. */
    struct strings operands;
    /* The flags in the order given. One without a value has "true". */
    struct strings names, values;
    const struct flag *awaited; /* The words ended before this flag's value. */

    char *home_path;
    struct home *home;
    struct disk *disk;
    enum exit_status exit_status; /* For a command that returns ST_OK. */
    bool once_only; /* It has consumed or produced something, so it cannot be run again. */
};

MUST_CHECK enum status arguments_parse(struct cli *cli, int count, char **words);
void arguments_free(struct cli *cli);
/* What -`letter` stands for, or NULL. `command` may be NULL. */
const struct flag *flag_of_letter(const struct command *command, char letter);

/* The last value given, or NULL. */
const char *flag_value(const struct cli *cli, const char *name);
bool flag_is_set(const struct cli *cli, const char *name);
/* Adds every value given. */
void flag_values(const struct cli *cli, const char *name, struct strings *out);
/* These leave `out` alone if the flag was not given. */
MUST_CHECK enum status flag_size(const struct cli *cli, const char *name, uint64_t *out);
MUST_CHECK enum status flag_duration(const struct cli *cli, const char *name, int64_t *out);
/* From a percentage. */
MUST_CHECK enum status flag_fraction(const struct cli *cli, const char *name, double *out);
/* These read policy_flags, filter_flags and terms_flags. */
MUST_CHECK enum status flag_policy(const struct cli *cli, struct policy *out);
MUST_CHECK enum status flag_filter(const struct cli *cli, struct snapshot_filter *out);
MUST_CHECK enum status flag_terms(const struct cli *cli, struct terms *out);

/* For `command`. If that is NULL, lists all commands, or with a `word` those that start so. */
void help_print(const struct command *command, const char *word);

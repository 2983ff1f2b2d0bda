/* From words to a command, its operands and its flags. Flags are never abbreviated, so that adding
 * one cannot change what an old command line means. */
#include "src/cli/cli.h"

#include "base/memory.h"
#include "base/units.h"

#include <stdlib.h>
#include <string.h>

const struct flag global_flags[] = {
    {"home", "DIR", "Kith's own folder (or KITH_HOME; default $XDG_DATA_HOME/kith)"},
    {"json", NULL, "Print JSON"},
    {"quiet", NULL, "Print only results, warnings and errors (-q)"},
    {"verbose", NULL, "Name each file, and say more (-v)"},
    {"help", NULL, "Show help (-h)"},
    {"version", NULL, "Show the version"},
    {0},
};

/* A letter stands for the first of its flags that the command has. */
static const struct {
    char letter;
    const char *name;
} short_flags[] = {
    {'q', "quiet"},           {'v', "verbose"}, {'h', "help"},    {'n', "dry-run"},
    {'x', "one-file-system"}, {'e', "exclude"}, {'i', "include"}, {'t', "target"},
    {'i', "ignore-case"},     {'l', "long"},    {'f', "force"},   {'s', "snapshot"},
};

static const struct flag *known_flag(const struct command *command, const char *name)
{
    const struct flag *flag = flag_find(global_flags, name);

    for (size_t i = 0; !flag && command && i < FLAG_TABLES_MAX; i++)
        flag = flag_find(command->flags[i], name);
    return flag;
}

const struct flag *flag_of_letter(const struct command *command, char letter)
{
    const struct flag *flag = NULL;

    for (size_t i = 0; !flag && i < COUNT_OF(short_flags); i++)
        flag = short_flags[i].letter == letter ? known_flag(command, short_flags[i].name) : NULL;
    return flag;
}

static enum status refuse_flag(const struct cli *cli, const char *name)
{
    const char *nearest = "help";
    size_t least = 4;

    for (size_t i = 0; i <= FLAG_TABLES_MAX; i++) {
        const struct flag *flag = i == FLAG_TABLES_MAX ? global_flags
                                  : cli->command       ? cli->command->flags[i]
                                                       : NULL;

        for (; flag && flag->name; flag++)
            if (text_distance(name, flag->name) < least) {
                least = text_distance(name, flag->name);
                nearest = flag->name;
            }
    }
    return fail(ST_USAGE, "there is no option --%s here; try --%s", name, nearest);
}

struct words {
    char **next, **end;
};

static enum status take_flag(struct cli *cli, const struct flag *flag, const char *value,
                             struct words *words)
{
    bool on = true;

    if (flag->argument && !value && words->next == words->end) {
        cli->awaited = flag;
        return fail(ST_USAGE, "--%s needs a value: %s", flag->name, flag->argument);
    }
    if (flag->argument && !value)
        value = *words->next++;
    if (!flag->argument && value && units_parse_flag(value, &on) != ST_OK)
        return fail(ST_USAGE, "--%s takes no value", flag->name);
    if (on) {
        strings_add(&cli->names, flag->name);
        strings_add(&cli->values, flag->argument ? value : "true");
    }
    return ST_OK;
}

static enum status take_long(struct cli *cli, const char *word, struct words *words)
{
    const char *equals = strchrnul(word, '=');
    char *name = memory_substring(word, (size_t)(equals - word));
    const struct flag *flag = known_flag(cli->command, name);
    enum status st =
        flag ? take_flag(cli, flag, *equals ? equals + 1 : NULL, words) : refuse_flag(cli, name);

    free(name);
    return st;
}

static enum status take_short(struct cli *cli, const char *letters, struct words *words)
{
    for (; *letters; letters++) {
        const struct flag *flag = flag_of_letter(cli->command, *letters);

        if (!flag)
            return fail(ST_USAGE,
                        "there is no option -%c here; put -- before a name that starts with a dash",
                        *letters);

        enum status st =
            take_flag(cli, flag, flag->argument && letters[1] ? letters + 1 : NULL, words);

        if (st != ST_OK || flag->argument)
            return st;
    }
    return ST_OK;
}

/* Until the command is known, the operands are the words of its name. */
static enum status find_command(struct cli *cli)
{
    struct buffer typed = {0};
    const char *nearest = NULL;
    size_t least = SIZE_MAX;
    bool is_start = false;

    strings_join(&cli->operands, " ", &typed);
    for (const struct command_group *group = command_groups; group->commands; group++)
        for (const struct command *command = group->commands; command->name; command++) {
            size_t distance = text_distance(buffer_text(&typed), command->name);

            is_start |= strncmp(command->name, buffer_text(&typed), typed.size) == 0 &&
                        command->name[typed.size] == ' ';
            if (strcmp(command->name, buffer_text(&typed)) == 0)
                cli->command = command;
            if (distance < least && group->title) {
                least = distance;
                nearest = command->name;
            }
        }

    enum status st = ST_OK;

    if (cli->command)
        strings_free(&cli->operands);
    else if (!is_start)
        st = fail(ST_USAGE,
                  "there is no command '%s'; the nearest is '%s', and `kith --help` lists all",
                  buffer_text(&typed), nearest);
    buffer_free(&typed);
    return st;
}

static enum status take_operand(struct cli *cli, const char *word)
{
    if (!cli->command && !cli->operands.count && strcmp(word, "help") == 0) {
        strings_add(&cli->names, word);
        strings_add(&cli->values, "true");
        return ST_OK;
    }
    strings_add(&cli->operands, word);
    return cli->command ? ST_OK : find_command(cli);
}

static enum status check_operands(const struct cli *cli)
{
    const struct command *command = cli->command;
    int count = (int)cli->operands.count;

    if (!command || flag_is_set(cli, "help") || flag_is_set(cli, "version"))
        return ST_OK;
    if (count < command->least || (command->most != ANY_NUMBER && count > command->most))
        return fail(ST_USAGE, "%s; usage: kith %s%s%s",
                    count < command->least ? "something is missing" : "there are too many words",
                    command->name, *command->operands ? " " : "", command->operands);
    return ST_OK;
}

enum status arguments_parse(struct cli *cli, int count, char **all)
{
    struct words words = {all, all + count};
    enum status st = ST_OK;

    for (bool literal = false; st == ST_OK && words.next < words.end;) {
        const char *word = *words.next++;

        if (literal || word[0] != '-' || !word[1] || (word[1] >= '0' && word[1] <= '9'))
            st = take_operand(cli, word);
        else if (strcmp(word, "--") == 0)
            literal = true;
        else
            st = word[1] == '-' ? take_long(cli, word + 2, &words)
                                : take_short(cli, word + 1, &words);
        /* Once the program to run is named, the flags that follow are its own. */
        literal |= flag_is_set(cli, "stdin-from-command") &&
                   (int)cli->operands.count > cli->command->least;
    }
    return st == ST_OK ? check_operands(cli) : st;
}

void arguments_free(struct cli *cli)
{
    strings_free(&cli->operands);
    strings_free(&cli->names);
    strings_free(&cli->values);
}

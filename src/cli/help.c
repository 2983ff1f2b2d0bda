/* Help, made from the tables of commands and flags. */
#include "src/cli/cli.h"

#include <stdio.h>
#include <string.h>

enum {
    COLUMN = 32
};

static void print_row(int used, const char *text)
{
    printf("%s%*s%s\n", used < COLUMN - 1 ? "" : "\n", used < COLUMN - 1 ? COLUMN - used : COLUMN,
           "", text);
}

static void print_flags(const struct flag *flag)
{
    for (; flag && flag->name; flag++)
        print_row(printf("  --%s%s%s", flag->name, flag->argument ? " " : "",
                         flag->argument ? flag->argument : ""),
                  flag->help);
}

static void print_commands(const char *word)
{
    for (const struct command_group *group = command_groups; group->title; group++) {
        if (!word)
            printf("\n%s:\n", group->title);
        for (const struct command *command = group->commands; command->name; command++)
            if (!word || strncmp(command->name, word, strlen(word)) == 0)
                print_row(printf("  %s %s", command->name, command->operands), command->summary);
    }
}

void help_print(const struct command *command, const char *word)
{
    if (command) {
        printf("Usage: kith %s [OPTION...] %s\n%s.\n%s", command->name, command->operands,
               command->summary, command->flags[0] ? "\nOptions:\n" : "");
        for (size_t i = 0; i < FLAG_TABLES_MAX; i++)
            print_flags(command->flags[i]);
    } else {
        printf("Usage: kith COMMAND [OPTION...]\n%s",
               word ? "\n" : "Backs this computer up onto the disks of friends.\n");
        print_commands(word);
    }
    puts("\nFor every command:");
    print_flags(global_flags);
    if (!command)
        puts("\n`kith COMMAND --help` lists a command's options. Sizes read 500M or 1.5G; "
             "durations 90s, 12h or 14d.\n"
             "Exit status: 0 done, 1 failed, 2 wrong usage or settings, 3 done in part, 4 too few "
             "partners\n"
             "reachable, 5 damage found, 130 interrupted.");
}

/* The parts of the manual pages that come from the tables, in the markup of scdoc(5). */
#include "src/cli/generated.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

enum {
    TEMPLATE_BYTES_MAX = 1 << 20
};

static void print_text(const char *before, const char *text, const char *after)
{
    fputs(before, stdout);
    for (; *text; text++) {
        if (strchr("\\*_", *text))
            putchar('\\');
        putchar(*text);
    }
    fputs(after, stdout);
}

static void print_flags(const struct command *command, const struct flag *flag, const char *indent)
{
    for (; flag && flag->name; flag++) {
        fputs(indent, stdout);
        for (char letter = 'a'; command && letter <= 'z'; letter++)
            if (flag_of_letter(command, letter) == flag)
                printf("*-%c*, ", letter);
        print_text("*--", flag->name, "*");
        if (flag->argument)
            print_text(" _", flag->argument, "_");
        printf("\n%s", indent);
        print_text("\t", flag->help, ".\n\n");
    }
}

static void print_commands(void)
{
    for (const struct command_group *group = command_groups; group->title; group++) {
        print_text("## ", group->title, "\n\n");
        for (const struct command *command = group->commands; command->name; command++) {
            print_text("*kith ", command->name, *command->operands ? "* " : "*");
            print_text("", command->operands, "\n");
            print_text("\t", command->summary, ".\n\n");
            for (size_t i = 0; i < FLAG_TABLES_MAX; i++)
                print_flags(command, command->flags[i], "\t");
        }
    }
}

static void print_settings(void)
{
    for (size_t i = 0; setting_at(i); i++) {
        const struct setting_info *setting = setting_at(i);

        print_text("*", setting->key, "*");
        if (*setting->fallback)
            print_text(" (default: ", setting->fallback, ")");
        print_text("\n\t", setting->meaning, ".\n\n");
    }
}

enum status run_manual(struct cli *cli)
{
    struct buffer template = {0};
    enum status st = text_load(AT_FDCWD, cli->operands.items[0], TEMPLATE_BYTES_MAX, &template);
    char *rest = st == ST_OK ? buffer_text(&template) : NULL;

    while (rest && *rest) {
        const char *line = strsep(&rest, "\n");

        if (strcmp(line, "; options") == 0)
            print_flags(NULL, global_flags, "");
        else if (strcmp(line, "; commands") == 0)
            print_commands();
        else if (strcmp(line, "; settings") == 0)
            print_settings();
        else
            puts(line);
    }
    buffer_free(&template);
    return st;
}

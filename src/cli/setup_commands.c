/* init, serve, config, kit, recover and revive. */
#include "src/cli/cli.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "src/cli/kit_page.h"
#include "src/daemon/job.h"
#include "src/daemon/partners.h"
#include "src/daemon/serve.h"
#include "src/daemon/setup.h"
#include "src/volume/past.h"
#include "store/disk/health.h"
#include "store/disk/kit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const struct flag setup_flags[] = {
    {"name", "NAME", "What partners call this machine (its host name)"},
    {"listen", "IP:PORT|none", "Where the daemon listens (*:7743)"},
    {"address", "HOST:PORT", "What partners dial, if not this machine's own addresses"},
    {"proxy", "HOST:PORT", "A SOCKS5 proxy to reach partners through"},
    {"shelf", "DIR", "Where partners' blocks are kept (in the home)"},
    {"offer", "SIZE", "The space that invitations give by default"},
    {0},
};

static const struct flag recover_flags[] = {
    {"kit", "FILE", "The recovery kit, or - for standard input"},
    {"from", "CONTACT|DIR|URL", "Where a partner is now; may be repeated"},
    {"as-of", "TIME", "The backup as the partners had it then, read-only"},
    {0},
};

static const struct flag serve_flags[] = {
    {"setup", NULL, "If there is no home yet, wait for the tray to make it"},
    {"listen", "IP:PORT|none", "With --setup: where that home is to listen"},
    {"address", "HOST:PORT", "With --setup: what its partners are to dial"},
    {0},
};

static const struct flag kit_flags[] = {
    {"html", NULL, "As one page to print, with a QR code"},
    {"draft", NULL, "Do not count it as saved until --verify"},
    {"verify", "FILE",
     "Check a saved kit, or the last two groups of its key; - for standard input"},
    {0},
};

static struct setup_options setup_options_of(const struct cli *cli)
{
    struct setup_options options = {.name = flag_value(cli, "name"),
                                    .listen = flag_value(cli, "listen"),
                                    .shelf = flag_value(cli, "shelf"),
                                    .proxy = flag_value(cli, "proxy"),
                                    .offer = flag_value(cli, "offer")};

    flag_values(cli, "address", &options.addresses);
    return options;
}

static json_t *json_of_home(const struct home *home)
{
    return json_pack("{so so}", "home", json_of_text(home->path), "name",
                     json_of_text(home->settings.name));
}

static enum status run_init(struct cli *cli)
{
    struct setup_options options = setup_options_of(cli);
    enum status st = setup_init(cli->env, cli->home_path, &options, &cli->home);

    strings_free(&options.addresses);
    if (st != ST_OK)
        return st;
    console_json(cli->console, json_of_home(cli->home));
    console_say(cli->console, "Made a home for %s in %s.", cli->home->settings.name,
                cli->home->path);
    console_say(cli->console, "Next: `kith invite` or `kith accept` to pair with a friend, or "
                              "`kith partner add-folder` for a disk.");
    return ST_OK;
}

static enum status run_recover(struct cli *cli)
{
    struct setup_options options = setup_options_of(cli);
    struct recovery recovery = {.kit_file = flag_value(cli, "kit"),
                                .credentials_file = flag_value(cli, "credentials"),
                                .region = flag_value(cli, "region")};
    const char *as_of = flag_value(cli, "as-of");
    enum status st =
        recovery.kit_file ? ST_OK : fail(ST_USAGE, "give the recovery kit with --kit FILE");

    flag_values(cli, "from", &recovery.from);
    if (st == ST_OK && as_of && (st = units_parse_time(as_of, &recovery.as_of_ms)) == ST_OK)
        recovery.as_of_ms = MAX(recovery.as_of_ms, 1);
    if (st == ST_OK)
        st = setup_recover(cli->env, cli->home_path, &options, &recovery, &cli->home);
    strings_free(&options.addresses);
    strings_free(&recovery.from);
    if (st != ST_OK)
        return st;
    console_json(cli->console, json_of_home(cli->home));
    console_say(cli->console, "Recovered %s into %s%s.", cli->home->settings.name, cli->home->path,
                as_of ? ", read-only" : "");
    console_say(cli->console, "Next: `kith snapshots`, then `kith restore latest --target DIR`.");
    return ST_OK;
}

static void warn_of_unrevived(struct cli *cli, const struct health *health)
{
    for (size_t i = 0; i < health->partner_count; i++)
        if (health->partners[i].away_since_ms && health->partners[i].usage.held_bytes)
            env_note(cli->env, NOTE_WARNING,
                     "%s is away, so its blocks stay on hold; when it is back, the cleaner finds "
                     "them missing and makes them again",
                     health->partners[i].member->card.name);
    if (health->unreadable) {
        env_note(
            cli->env, NOTE_WARNING,
            "some of the data was no longer on hold, and is lost; `kith check` names the files");
        cli->exit_status = EXIT_PARTIAL;
    }
}

static enum status run_revive(struct cli *cli)
{
    struct health health = {0};
    enum status st = past_revive(cli->disk);

    if (st == ST_OK && (st = health_assess(cli->disk, &health)) == ST_OK) {
        warn_of_unrevived(cli, &health);
        console_json(cli->console, json_of_home(cli->home));
        console_say(cli->console, "The old snapshots are live again, and this home is writable.");
        console_say(cli->console, "Snapshots made since are listed after them: `kith forget` those "
                                  "that you do not trust.");
    }
    health_free(&health);
    return st;
}

static void announce(const struct home *home)
{
    if (home)
        printf("ready: listening on %s\n", home->settings.listen);
    else
        puts("waiting: only the control socket answers");
    fflush(stdout);
}

static enum status run_serve(struct cli *cli)
{
    char *program = realpath("/proc/self/exe", NULL);
    struct serve_options options = {.home_path = cli->home_path,
                                    .program = program ? program : cli->program,
                                    .is_patient = flag_is_set(cli, "setup"),
                                    .announce = announce};

    for (size_t i = 0; i < cli->names.count; i++) {
        const struct flag *flag = flag_find(serve_flags, cli->names.items[i]);

        if (flag && flag->argument) {
            char *word = memory_printf("--%s=%s", flag->name, cli->values.items[i]);

            strings_add(&options.setup_flags, word);
            free(word);
        }
    }

    enum status st =
        options.setup_flags.count && !options.is_patient
            ? fail(ST_USAGE, "--listen and --address go with --setup; for a home that is set up, "
                             "use `kith config set node.listen` or `node.address`")
            : serve(cli->env, &options, &cli->home);

    strings_free(&options.setup_flags);
    free(program);
    return st;
}

static enum status verify_kit(struct cli *cli, const char *file)
{
    struct buffer text = {0};
    enum status st = text_load(AT_FDCWD, file, KIT_BYTES_MAX, &text);

    if (st == ST_OK)
        st = kit_verify(cli->home, buffer_text(&text));
    buffer_wipe(&text);
    if (st != ST_OK)
        return st == ST_MISSING || st == ST_MALFORMED ? ST_USAGE : st;

    struct kit_standing standing = kit_standing(cli->home);

    console_say(cli->console, "That is this home's kit. It leads to %zu of %zu partner%s.",
                standing.named, standing.partners, text_plural(standing.partners));
    console_json(cli->console, json_pack("{sI sI}", "partners", JSON_INT(standing.partners),
                                         "named", JSON_INT(standing.named)));
    return ST_OK;
}

static enum status print_kit(struct cli *cli)
{
    struct buffer text = {0}, page = {0};

    kit_print(cli->home, &text);
    if (flag_is_set(cli, "html"))
        kit_page_print(cli->home, &page);
    if (cli->console->json)
        console_json(cli->console,
                     json_pack("{so so*}", "kit", json_of_text(buffer_text(&text)), "html",
                               page.size ? json_of_text(buffer_text(&page)) : NULL));
    else
        fputs(buffer_text(page.size ? &page : &text), stdout);
    buffer_wipe(&text);
    buffer_wipe(&page);
    return console_flush();
}

static enum status run_kit(struct cli *cli)
{
    if (flag_is_set(cli, "verify"))
        return verify_kit(cli, flag_value(cli, "verify"));

    enum status st = print_kit(cli);

    if (st != ST_OK)
        return st;
    if ((flag_is_set(cli, "draft") ? kit_note_draft(cli->home)
                                   : kit_remember(cli->home, &cli->home->roster)) != ST_OK)
        env_note(cli->env, NOTE_DETAIL, "%s", status_text());
    if (!kit_standing(cli->home).partners)
        env_note(cli->env, NOTE_WARNING,
                 "this kit names no partner yet; print it again after pairing");
    return ST_OK;
}

static enum status run_config_get(struct cli *cli)
{
    struct buffer value = {0};
    enum status st = settings_get(cli->home->settings.text, cli->operands.items[0], &value);

    if (st == ST_OK) {
        console_line(cli->console, "%s", buffer_text(&value));
        console_json(cli->console, json_of_text(buffer_text(&value)));
    }
    buffer_free(&value);
    return st;
}

static enum status change_setting(void *context, struct buffer *text)
{
    const struct strings *operands = context;

    return settings_set(text, operands->items[0], operands->count > 1 ? operands->items[1] : NULL);
}

static enum status run_config_set(struct cli *cli)
{
    enum status st = home_edit_settings(cli->home, change_setting, &cli->operands);

    if (st == ST_OK && strncasecmp(cli->operands.items[0], "stripe.", strlen("stripe.")) == 0)
        partners_review_shape(cli->env, cli->home_path);
    if (st == ST_OK)
        console_json(cli->console, json_object());
    return st;
}

static enum status run_config_list(struct cli *cli)
{
    json_t *all = json_object();
    struct buffer value = {0};
    struct jobs jobs = {0};
    enum status st = jobs_parse(cli->home->settings.text, &jobs); /* Only to report a slip. */
    const struct setting_info *info;

    for (size_t i = 0; st == ST_OK && (info = setting_at(i)); i++) {
        st = settings_get(cli->home->settings.text, info->key, &value);
        if (cli->console->verbose)
            console_line(cli->console, "# %s", info->meaning);
        console_line(cli->console, "%s =%s%s", info->key, value.size ? " " : "",
                     buffer_text(&value));
        json_object_set_new(all, info->key, json_of_text(buffer_text(&value)));
    }
    if (st == ST_OK)
        console_json(cli->console, json_incref(all));
    json_decref(all);
    jobs_free(&jobs);
    buffer_free(&value);
    return st;
}

const struct command setup_commands[] = {
    {
        .name = "init",
        .operands = "",
        .summary = "Make a home with a new key",
        .needs = NEEDS_NOTHING,
        .run = run_init,
        .flags = {setup_flags},
    },
    {
        .name = "serve",
        .operands = "",
        .summary = "Host partners' blocks, and run the cleaner and jobs",
        .needs = NEEDS_NOTHING,
        .moves_bulk = true,
        .run = run_serve,
        .flags = {serve_flags},
    },
    {
        .name = "kit",
        .operands = "",
        .summary = "Print the recovery kit",
        .needs = NEEDS_HOME,
        .run = run_kit,
        .flags = {kit_flags},
    },
    {
        .name = "recover",
        .operands = "--kit FILE",
        .summary = "Bring a lost home back from its kit",
        .needs = NEEDS_NOTHING,
        .run = run_recover,
        .flags = {recover_flags, credentials_flags, setup_flags},
    },
    {
        .name = "revive",
        .operands = "",
        .summary = "After recover --as-of, make those snapshots live again",
        .needs = NEEDS_DISK,
        .run = run_revive,
    },
    {
        .name = "config list",
        .operands = "",
        .summary = "Show all settings; with -v, what they mean",
        .needs = NEEDS_HOME,
        .run = run_config_list,
    },
    {
        .name = "config get",
        .operands = "KEY",
        .summary = "Show one setting",
        .least = 1,
        .most = 1,
        .needs = NEEDS_HOME,
        .run = run_config_get,
    },
    {
        .name = "config set",
        .operands = "KEY VALUE",
        .summary = "Change a setting",
        .least = 2,
        .most = 2,
        .needs = NEEDS_KEY,
        .run = run_config_set,
    },
    {
        .name = "config unset",
        .operands = "KEY",
        .summary = "Put a setting back to its default",
        .least = 1,
        .most = 1,
        .needs = NEEDS_KEY,
        .run = run_config_set,
    },
    {0},
};

/* Sets the process up, opens what the command needs, runs it, and turns its status into an exit
 * status. */
#include "config.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/pool.h"
#include "src/cli/generated.h"

#include <errno.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct command generated_commands[] = {
    {
        .name = "complete",
        .operands = "-- WORD...",
        .summary = "Tell a shell how the last word may go on",
        .least = 1,
        .most = ANY_NUMBER,
        .run = run_complete,
    },
    {
        .name = "manual",
        .operands = "FILE",
        .summary = "Fill in the source of a manual page",
        .least = 1,
        .most = 1,
        .run = run_manual,
    },
    {0},
};

const struct command_group command_groups[] = {
    {"Setting up", setup_commands},
    {"Pairing", pairing_commands},
    {"Partners", partner_commands},
    {"Backing up and restoring", backup_commands},
    {"Looking at snapshots", browse_commands},
    {"Freeing space", retention_commands},
    {"Nightly jobs", job_commands},
    {"Live volumes", volume_commands},
    {"A volume's past", volume_history_commands},
    {"Health", health_commands},
    {"Networks and carried disks", network_commands},
    {NULL, generated_commands},
    {0},
};

/* A signal handler can reach nothing but a global. */
static atomic_bool stop_requested;

/* Any signal asks nicely. Since a kill at any moment is safe, a second Ctrl-C need not. Others come
 * twice unasked, as from a service manager and from the daemon, and must not cost a job its `after`
 * commands. */
static void on_signal(int number)
{
    static atomic_bool was_interrupted;

    if (number == SIGINT && atomic_exchange(&was_interrupted, true))
        _exit(EXIT_INTERRUPTED);
    stop_requested = true;
}

static void prepare_process(void)
{
    static const int stops[] = {SIGINT, SIGTERM, SIGHUP};
    struct sigaction action = {.sa_handler = on_signal}, before;
    struct rlimit files;

    /* A closed standard descriptor would be taken by a file of ours. Its stand-in is open the wrong
     * way, so that using it still fails. */
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
    umask(umask(0) & (S_IRWXG | S_IRWXO)); /* We need our own files. */
    /* Under nohup, SIGHUP stays ignored. */
    for (size_t i = 0; i < COUNT_OF(stops); i++)
        if (stops[i] != SIGHUP ||
            (sigaction(stops[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN))
            sigaction(stops[i], &action, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    signal(SIGCHLD, SIG_DFL);
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur < 8192) {
        files.rlim_cur = MIN(files.rlim_max, 8192);
        setrlimit(RLIMIT_NOFILE, &files);
    }
    memory_tune();
}

static const char *variable(const char *name)
{
    const char *value = getenv(name);

    return value && *value ? value : NULL;
}

static enum status find_home(struct cli *cli)
{
    const char *given = flag_is_set(cli, "home") ? flag_value(cli, "home") : variable("KITH_HOME");
    const char *data = variable("XDG_DATA_HOME"), *user = variable("HOME");
    const struct passwd *account = given || data || user ? NULL : getpwuid(getuid());

    if (given)
        cli->home_path = memory_string(given);
    else if (data)
        cli->home_path = memory_printf("%s/kith", data);
    else if (user || account)
        cli->home_path = memory_printf("%s/.local/share/kith", user ? user : account->pw_dir);
    return cli->home_path && *cli->home_path
               ? ST_OK
               : fail(ST_USAGE, "there is no home folder; give --home DIR");
}

static enum status run_once(struct cli *cli)
{
    enum status st =
        cli->command->needs == NEEDS_DISK ? disk_open(cli->home, NULL, &cli->disk) : ST_OK;
    struct failure outcome = {0};

    failure_keep(&outcome, st == ST_OK ? cli->command->run(cli) : st);
    disk_close(cli->disk);
    cli->disk = NULL;
    return failure_raise(&outcome);
}

/* A damaged cache is rebuilt unattended (invariant 6). */
static enum status run(struct cli *cli)
{
    enum needs needs = cli->command->needs;
    enum status st = find_home(cli);

    if (st == ST_OK)
        home_respect_owner(cli->env, cli->home_path);
    if (cli->command->moves_bulk)
        threads_favour_throughput();
    if (st == ST_OK && needs != NEEDS_NOTHING)
        st =
            (needs == NEEDS_KEY ? home_open_bare : home_open)(cli->env, cli->home_path, &cli->home);
    if (st == ST_OK && (st = run_once(cli)) == ST_CACHE && cli->home) {
        env_note(cli->env, NOTE_WARNING, "%s; rebuilding the cache from the partners",
                 status_text());
        st = home_discard_cache(cli->home);
        if (st == ST_OK)
            st = cli->once_only ? fail(ST_IO, "run the command again") : run_once(cli);
    }
    return st;
}

static enum status dispatch(struct cli *cli)
{
    struct console *console = cli->console;

    console->json = flag_is_set(cli, "json");
    console->quiet = flag_is_set(cli, "quiet");
    console->verbose = flag_is_set(cli, "verbose");
    if (flag_is_set(cli, "version")) {
        puts(PACKAGE_STRING);
    } else if (cli->command && !flag_is_set(cli, "help")) {
        return run(cli);
    } else {
        help_print(cli->command,
                   cli->command || !cli->operands.count ? NULL : cli->operands.items[0]);
        if (!flag_is_set(cli, "help"))
            return fail(ST_USAGE, "name a command");
    }
    return ST_OK;
}

static enum exit_status exit_status_of(const struct cli *cli, enum status st)
{
    switch (st) {
    case ST_OK:
        return cli->exit_status == EXIT_WHOLE && cli->console->problems ? EXIT_PARTIAL
                                                                        : cli->exit_status;
    case ST_USAGE:
        return EXIT_USAGE;
    case ST_NO_QUORUM:
    case ST_UNREACHABLE:
        return EXIT_LATER;
    case ST_INTERRUPTED:
        return EXIT_INTERRUPTED;
    default:
        return EXIT_FAILED;
    }
}

int main(int argc, char **argv)
{
    struct env env = env_system();
    struct console console;
    struct cli cli = {.env = &env, .console = &console, .program = argv[0]};
    struct failure outcome = {0};

    prepare_process();
    console_open(&console, &env);
    env.context = &console;
    env.note = console_note;
    env.stop = &stop_requested;
    failure_keep(&outcome, arguments_parse(&cli, argc - 1, argv + 1));
    if (outcome.status == ST_OK)
        failure_keep(&outcome, dispatch(&cli));
    failure_keep(&outcome, console_close(&console));
    /* Whoever closed the pipe has seen all that they wanted. */
    if (outcome.status != ST_OK && !(outcome.status == ST_IO && errno == EPIPE))
        console_error(&console, outcome.text);
    home_close(cli.home);
    arguments_free(&cli);
    free(cli.home_path);
    return (int)exit_status_of(&cli, outcome.status);
}

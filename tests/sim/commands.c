/* The owner's commands, run as src/cli runs them. */
#include "tests/sim/sim.h"

#include "cleaner/cleaner.h"
#include "src/daemon/setup.h"
#include "src/snapshot/backup.h"
#include "src/snapshot/check.h"
#include "src/snapshot/forget.h"
#include "src/snapshot/prune.h"
#include "store/disk/parts.h"

#include <glob.h>
#include <stdio.h>
#include <unistd.h>

static void ignore_progress(void *context, const struct progress *progress)
{
    (void)context, (void)progress;
}

static void note_problem(void *context, const char *path, const char *why)
{
    env_note(&((struct computer *)context)->storage.env, NOTE_WARNING, "%s: %s", path, why);
}

static void ignore_item(void *context, const char *action, const char *path)
{
    (void)context, (void)action, (void)path;
}

struct observer machine_observer(struct computer *machine)
{
    return (struct observer){machine, ignore_progress, note_problem, ignore_item};
}

size_t sim_add_record(struct sim *sim)
{
    sim->records = memory_grow(sim->records, sim->record_count, sizeof *sim->records);
    sim->records[sim->record_count] = (struct record){tree_copy(&sim->files), .tolerance = -1};
    return sim->record_count++;
}

size_t record_of(const struct sim *sim, const struct strings *tags)
{
    assert_int_equal(tags->count, 1);

    size_t index = strtoul(tags->items[0], NULL, 10);

    assert_true(index < sim->record_count);
    return index;
}

static enum status run_backup(struct command *command, struct disk *disk)
{
    struct sim *sim = command->machine->sim;
    struct observer observer = machine_observer(command->machine);
    struct record *record = &sim->records[command->record];
    struct backup_options options = {0};
    struct backup_result result = {0};
    char tag[24];

    snprintf(tag, sizeof tag, "%zu", command->record);
    strings_add(&options.tags, tag);
    assert_ok(sources_add(&options.sources, SIM_SOURCE, true));
    record->in_making = true;

    enum status st = backup(disk, &options, &observer, &result);

    record->in_making = false;
    command->saved_at_risk = result.stored.saved_at_risk;
    if (st == ST_OK && result.snapshot.state == SNAPSHOT_PARTIAL)
        sim_fail(sim, "a backup of readable files is partial");
    if (st == ST_OK && !record->forgotten && !command->machine->storage.stopped)
        record->tolerance = MAX(record->tolerance, sim->shape.quorum - sim->shape.data);
    snapshot_free(&result.snapshot);
    backup_options_free(&options);
    return st;
}

static enum status forget_and_prune(struct command *command, struct disk *disk)
{
    struct sim *sim = command->machine->sim;
    struct observer observer = machine_observer(command->machine);
    struct prune_options pruning = {.max_unused = PRUNE_MAX_UNUSED_DEFAULT,
                                    .max_repack_bytes = UINT64_MAX,
                                    .abandon_unreadable = command->verb == VERB_SALVAGE};
    struct forget_options options = {0};
    struct forget_result result = {0};
    struct snapshots snapshots = {0};
    struct prune_totals totals;
    enum status st = disk_pin(disk);

    if (st == ST_OK)
        st = snapshots_load(disk, &snapshots);
    for (size_t i = 0; st == ST_OK && i < snapshots.count; i++) {
        size_t index = record_of(sim, &snapshots.items[i].tags);

        if (command->doomed >> index & 1) {
            strings_add(&options.names, snapshots.items[i].id);
            sim->records[index].forgotten = true;
            sim->records[index].tolerance = -1;
        }
    }
    if (st == ST_OK && options.names.count)
        st = forget(disk, &options, &result);
    if (st == ST_OK || st == ST_MISSING) /* An earlier try has forgotten them after all. */
        st = prune(disk, &pruning, &observer, &totals);
    forget_result_free(&result);
    forget_options_free(&options);
    snapshots_free(&snapshots);
    return st;
}

static void note_harm(void *context, const struct snapshot *snapshot, const char *path,
                      enum harm harm)
{
    struct command *command = context;

    (void)path;
    if (harm == HARM_LOST)
        command->doomed |= UINT64_C(1) << record_of(command->machine->sim, &snapshot->tags);
}

static enum status run_check(struct command *command, struct disk *disk)
{
    struct check_result result = {0};
    enum status st = check(disk, &(struct inspection_options){.read_fraction = 1},
                           &(struct check_listener){command, note_harm}, &result);

    command->found_loss = result.inspection.catalog_lost || result.inspection.lost.count;
    inspection_free(&result.inspection);
    return st;
}

static enum status run_clean(struct command *command, struct disk *disk)
{
    struct clean_totals totals;

    return cleaner_pass(disk, &(struct clean_options){.give_way = command->gives_way}, &totals);
}

static enum status run_restore(struct command *command, struct disk *disk)
{
    return verdict_restore(command->machine, disk);
}

static enum status take_roster(void *known, struct roster *roster)
{
    roster_merge(roster, known);
    return ST_OK;
}

static enum status run_publish(struct command *command, struct disk *disk)
{
    enum status st =
        home_edit_roster(disk_home(disk), take_roster, &command->machine->sim->world->home->roster);

    return st == ST_OK ? disk_publish(disk) : st;
}

static const struct {
    const char *name;
    enum status (*run)(struct command *command, struct disk *disk);
} verbs[] = {
    [VERB_BACKUP] = {"backup", run_backup},
    [VERB_FORGET] = {"forget --prune", forget_and_prune},
    [VERB_CLEAN] = {"clean", run_clean},
    [VERB_CHECK] = {"check --read-data", run_check},
    [VERB_RESTORE] = {"restore", run_restore},
    [VERB_PUBLISH] = {"partner announce", run_publish},
    [VERB_SALVAGE] = {"prune --abandon-unreadable", forget_and_prune},
};

/* The owner stops counting on a partner that it has not reached for the grace period. */
static void write_off_absentees(struct computer *machine, const struct disk *disk)
{
    struct sim *sim = machine->sim;

    for (struct peer *peer = sim->peers; peer < sim->peers + sim->world->host_count; peer++) {
        const struct seat *seat = circle_seat(disk->circle, &peer->host->key);
        int64_t since_ms = seat ? seat->report.away_since_ms : 0;

        if (since_ms &&
            env_wall_ms(disk->env) + HOUR_MS - since_ms >= disk->home->settings.grace_ms)
            peer->bad = true;
    }
}

static enum status run_once(struct command *command, struct home *home)
{
    struct computer *machine = command->machine;
    struct failure outcome = {0};
    struct disk *disk = NULL;

    failure_keep(&outcome, disk_open(home, NULL, &disk));
    if (disk) {
        write_off_absentees(machine, disk);
        failure_keep(&outcome, verbs[command->verb].run(command, disk));
    }
    if (outcome.status == ST_OK && !machine->storage.stopped &&
        (command->verb == VERB_BACKUP || command->verb == VERB_CLEAN)) {
        seams_enter(NULL);
        command->placing = verdict_promise(machine->sim, disk);
        seams_enter(machine);
    }
    disk_close(disk);
    return failure_raise(&outcome);
}

static char *home_path(const struct computer *machine)
{
    return memory_printf("%s/home", machine->folder);
}

static enum status conclude(struct computer *machine, const char *what, enum status st)
{
    seams_enter(NULL);
    machine->sim->counts[EVENT_COMMAND]++;
    sim_say(machine->sim, "%s: %s ends with status %d", computer_name(machine), what, st);
    if (st != ST_OK && machine->sim->verbose)
        printf("%16s %s\n", "", status_text());
    return st;
}

void command_run(void *argument)
{
    struct command *command = argument;
    struct computer *machine = command->machine;
    const char *name = verbs[command->verb].name;
    char *path = home_path(machine);
    struct home *home = NULL;

    sim_say(machine->sim, "%s: %s (record %zu, dooming %#llx)", computer_name(machine), name,
            command->record, (unsigned long long)command->doomed);
    seams_enter(machine);

    enum status st = home_open(&machine->storage.env, path, &home);

    if (st == ST_OK && (st = run_once(command, home)) == ST_CACHE &&
        (st = home_discard_cache(home)) == ST_OK)
        st = run_once(command, home);
    command->status = conclude(machine, name, st);
    if (!home)
        sim_fail(machine->sim, "a home cannot be opened: %s", status_text());
    home_close(home);
    free(path);
}

void machine_set_up(struct computer *machine)
{
    char *path = home_path(machine);

    copy_tree(machine->sim->world, machine->sim->world->home->path, path);
    storage_settle(&machine->storage, machine->folder);
    free(path);
}

bool machine_has_home(const struct computer *machine)
{
    char *key = memory_printf("%s/home/key", machine->folder);
    bool found = access(key, F_OK) == 0;

    free(key);
    return found;
}

bool machine_has_journal(const struct computer *machine)
{
    char *pattern = memory_printf("%s/home/" HOME_CACHE "/journals/*", machine->folder);
    glob_t journals;
    bool found = glob(pattern, 0, NULL, &journals) == 0;

    globfree(&journals);
    free(pattern);
    return found;
}

void machine_wipe(struct computer *machine)
{
    char *path = home_path(machine);

    remove_tree(path);
    storage_settle(&machine->storage, machine->folder);
    free(path);
}

enum status machine_recover(struct computer *machine)
{
    char *path = home_path(machine), *kit = home_file(machine->sim->world->home, "kit.txt");
    struct home *home = NULL;

    sim_say(machine->sim, "%s: recover", computer_name(machine));
    seams_enter(machine);

    enum status st = setup_recover(&machine->storage.env, path, &(struct setup_options){0},
                                   &(struct recovery){.kit_file = kit}, &home);

    home_close(home);
    free(kit);
    free(path);
    return conclude(machine, "recover", st);
}

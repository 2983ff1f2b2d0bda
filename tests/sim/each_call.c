/* Fails the Nth call to storage or to the allocator, for every N, on the owner's machine or on a
 * host, during a backup, a prune or a repair. Nothing may be lost, and a second try must work.
 *
 * Usage: each_call [-v] [-s STEP] [-n FIRST] [-l LIBRARY] WORK VICTIM FAULT
 *   -s  try only every STEPth call     -v  try only one, and tell all that happens
 *   -l  count only the allocations of this library */
#include "tests/sim/allocations.h"

#include "base/file.h"
#include "base/units.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define OUT_OF_MEMORY "kith: out of memory; nothing that was committed is harmed\n"

enum work {
    WORK_BACKUP,
    WORK_PRUNE,
    WORK_REPAIR,
};

enum fault {
    FAIL_EIO,
    FAIL_ENOSPC,
    FAIL_KILL,
    FAIL_POWER,
    FAIL_MEMORY,
};

static const char *const work_names[] = {"backup", "prune", "repair", NULL};
static const char *const victim_names[] = {"owner", "host", NULL};
static const char *const fault_names[] = {"eio", "enospc", "kill", "power", "memory", NULL};

/* What a trial's processes tell their parents. */
struct outcome {
    bool struck;
    bool in_erasure_code; /* liberasurecode 1.6.2 may crash when an allocation of its own fails. */
    unsigned crashes_there;
    uint64_t progress; /* Differs between trials if a write or a message lies between them. */
    uint64_t progress_examined;
};

struct trial {
    struct sim *sim;
    struct command command;
    struct computer *victim;
    enum fault fault;
    const char *library;
    unsigned number;
    struct outcome *outcome;
};

static void back_up(struct sim *sim)
{
    struct command command = {sim->machines, VERB_BACKUP, .record = sim_add_record(sim)};

    command_run(&command);
    assert_int_equal(sim->records[command.record].tolerance, sim->shape.parity);
}

/* The prune has a stripe to free and one to repack. Everything is saved, to start each trial from.
 */
static struct command set_the_stage(struct sim *sim, enum work work)
{
    struct command command = {sim->machines, .verb = VERB_CLEAN};

    sim_form_circle(sim, (struct shape){2, 1, 2}, 3, HOLD_DEFAULT_MS);
    for (size_t i = 0; i < 3; i++)
        sim_change_file(sim, i, 3 * KIB);
    back_up(sim);
    sim_change_file(sim, 0, 2 * KIB);
    if (work == WORK_BACKUP)
        command = (struct command){sim->machines, VERB_BACKUP, .record = sim_add_record(sim)};
    else
        back_up(sim);
    if (work == WORK_PRUNE) {
        command = (struct command){sim->machines, VERB_FORGET, .doomed = 1};
        sim->records[0] = (struct record){sim->records[0].tree, -1, .forgotten = true};
    }
    if (work == WORK_REPAIR)
        peer_wipe(sim->peers);
    mishaps_end(sim);
    computer_save(sim->machines);
    for (size_t i = 0; i < sim->world->host_count; i++) {
        peer_shut_down(&sim->peers[i]);
        computer_save(&sim->peers[i].computer);
    }
    return command;
}

static void boot_peers(struct sim *sim)
{
    for (size_t i = 0; i < sim->world->host_count; i++)
        peer_boot(&sim->peers[i]);
}

static void examine(struct trial *trial)
{
    struct sim *sim = trial->sim;

    if (sim->machines->storage.stopped)
        computer_reboot(sim->machines);
    mishaps_pass(sim);
    verdict_examine(sim, sim->shape.parity - sim_count_bad(sim, NULL));
    command_run(&trial->command);
    if (trial->command.status != ST_OK)
        sim_fail(sim, "a second try fails: %s", status_text());
    mishap_black_out(sim);
    if (verdict_heal(sim, sim->machines))
        sim_fail(sim, "check finds something lost");
}

static void break_storage(struct trial *trial)
{
    struct storage *storage = &trial->victim->storage;
    unsigned call = storage->calls + trial->number;

    *(trial->fault < FAIL_KILL ? &storage->failing_call : &storage->fatal_call) = call;
    storage->error = trial->fault == FAIL_EIO ? EIO : ENOSPC;
    trial->victim->loses_power = trial->fault == FAIL_POWER;
    boot_peers(trial->sim);
    command_run(&trial->command);
    trial->outcome->struck = storage->calls >= call;

    enum status st = trial->command.status;

    /* Invariant 8. A prune may wait for a host that has dropped out. */
    if (st != ST_OK && !storage->stopped &&
        st != (trial->victim == trial->command.machine ? ST_IO : ST_NO_QUORUM))
        sim_fail(trial->sim, "it is reported with status %d: %s", st, status_text());
    examine(trial);
}

static void note_progress(void *argument, const char *asker)
{
    struct trial *trial = argument;

    trial->outcome->struck = true;
    trial->outcome->in_erasure_code = strstr(asker, "liberasurecode") != NULL;
    trial->outcome->progress = trial->sim->digest + trial->victim->storage.calls;
}

/* A library may do without what it asked for. Otherwise this does not return. */
static void starve(void *argument)
{
    struct trial *trial = argument;

    boot_peers(trial->sim);
    allocations_fail(
        (struct starvation){trial->victim, trial->library, trial->number, note_progress, trial});
    command_run(&trial->command);
    allocations_fail((struct starvation){0});
    if (trial->command.status != ST_OK)
        sim_fail(trial->sim, "it is reported with status %d: %s", trial->command.status,
                 status_text());
    examine(trial);
}

static void break_memory(struct trial *trial)
{
    struct sim *sim = trial->sim;
    int errors = memfd_create("errors", 0), usual = dup(STDERR_FILENO);
    struct buffer said = {0};

    dup2(errors, STDERR_FILENO);

    int status = run_apart(starve, trial);

    dup2(usual, STDERR_FILENO);
    lseek(errors, 0, SEEK_SET);
    assert_ok(file_slurp(errors, "the errors", MIB, &said));
    if (status > EXIT_BY_SIGNAL && trial->outcome->in_erasure_code)
        trial->outcome->crashes_there++;
    else if (status != 0 && (status != 1 || strcmp(buffer_text(&said), OUT_OF_MEMORY) != 0))
        sim_fail(sim, "it exits with %d, saying \"%s\"", status, buffer_text(&said));
    buffer_free(&said);
    if (status == 0 || trial->outcome->progress == trial->outcome->progress_examined)
        return;
    /* What that process drew, wrote and lived through is not known to this one. */
    sim->world->draws += UINT32_MAX;
    world_wait(sim->world, HOUR_MS);
    storage_settle(&sim->machines->storage, sim->machines->folder);
    for (struct peer *peer = sim->peers; peer < sim->peers + sim->world->host_count; peer++) {
        storage_settle(&peer->computer.storage, peer->computer.folder);
        vouched_forget(peer);
    }
    boot_peers(sim);
    examine(trial);
    trial->outcome->progress_examined = trial->outcome->progress;
}

static void try_one(void *argument)
{
    struct trial *trial = argument;
    struct sim *sim = trial->sim;

    sim->world->draws += (uint64_t)(trial->fault == FAIL_POWER) * trial->number << 20;
    computer_roll_back(sim->machines);
    for (size_t i = 0; i < sim->world->host_count; i++)
        computer_roll_back(&sim->peers[i].computer);
    (trial->fault == FAIL_MEMORY ? break_memory : break_storage)(trial);
}

static int index_of(const char *const *names, const char *word)
{
    for (int i = 0; names[i]; i++)
        if (strcmp(names[i], word) == 0)
            return i;
    return -1;
}

struct plan {
    bool verbose;
    uint64_t first, step;
    const char *library;
    int work, victim, fault;
};

static bool parse(int count, char **words, struct plan *plan)
{
    for (int flag; (flag = getopt(count, words, "l:n:s:v")) != -1;) {
        uint64_t *number = flag == 'n' ? &plan->first : &plan->step;

        if (flag == 'v')
            plan->verbose = true;
        else if (flag == 'l')
            plan->library = optarg;
        else if (flag == '?' || units_parse_count(optarg, 1, INT_MAX, number) != ST_OK)
            return false;
    }
    return count == optind + 3 && (plan->work = index_of(work_names, words[optind])) >= 0 &&
           (plan->victim = index_of(victim_names, words[optind + 1])) >= 0 &&
           (plan->fault = index_of(fault_names, words[optind + 2])) >= 0;
}

int main(int count, char **words)
{
    struct plan plan = {.first = 1, .step = 1};
    unsigned passed = 0, failed = 0;

    if (!parse(count, words, &plan)) {
        fprintf(stderr,
                "usage: %s [-v] [-s STEP] [-n FIRST] [-l LIBRARY] backup|prune|repair owner|host "
                "eio|enospc|kill|power|memory\n",
                words[0]);
        return 2;
    }

    struct sim *sim = sim_new(0, false);
    struct trial trial = {
        .sim = sim,
        .command = set_the_stage(sim, (enum work)plan.work),
        .victim = plan.victim ? &sim->peers->computer : sim->machines,
        .fault = (enum fault)plan.fault,
        .library = plan.library,
        .number = (unsigned)plan.first,
        .outcome = shared_with_children(sizeof *trial.outcome),
    };

    sim->verbose = plan.verbose;
    sim->keeps_files = true;
    do {
        trial.outcome->struck = false;
        if (run_apart(try_one, &trial) != 0) {
            printf("call %u failed; to see why, add -v -n %u\n", trial.number, trial.number);
            failed++;
        } else {
            passed += trial.outcome->struck;
        }
        trial.number += (unsigned)plan.step;
    } while (trial.outcome->struck && !plan.verbose);
    printf("%s, %s, %s: %u calls passed, %u failed\n", words[optind], words[optind + 1],
           words[optind + 2], passed, failed);
    if (trial.outcome->crashes_there)
        printf("    %u of those that passed crashed inside liberasurecode, and lost nothing\n",
               trial.outcome->crashes_there);
    sim_free(sim);
    return failed || !passed;
}

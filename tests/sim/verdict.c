/* The three properties. */
#include "tests/sim/sim.h"

#include "src/snapshot/restore.h"

enum {
    /* One pass lets go of partners and merges forks, and so leaves work for another. */
    HEALING_PASSES = 3
};

struct placing verdict_promise(struct sim *sim, struct disk *disk)
{
    struct placing placing = shelves_weigh(sim, disk);
    struct snapshots snapshots = {0};

    if (placing.incomplete || placing.rootless || sim_count_bad(sim, NULL) > sim->shape.parity ||
        snapshots_load(disk, &snapshots) != ST_OK)
        return placing;
    for (size_t i = 0; i < snapshots.count; i++) {
        size_t index = record_of(sim, &snapshots.items[i].tags);
        struct record *record = &sim->records[index];

        if (!record->forgotten && !record->in_making && record->tolerance < sim->shape.parity) {
            sim_say(sim, "record %zu is fully placed", index);
            record->tolerance = sim->shape.parity;
        }
    }
    snapshots_free(&snapshots);
    return placing;
}

/* Returns whether it came back whole. What does come back must be right, whatever has happened. */
static bool restore_one(struct computer *machine, struct disk *disk,
                        const struct snapshot *snapshot)
{
    struct sim *sim = machine->sim;
    struct observer observer = machine_observer(machine);
    char *target =
        memory_printf("%s/restored%td", sim->world->folder, sim->running - sim->processes);
    struct restore_options options = {.path = SIM_SOURCE, .target = target};
    size_t index = record_of(sim, &snapshot->tags);
    struct restore_totals totals = {0};
    bool whole = restore(disk, snapshot, &options, &observer, &totals) == ST_OK && !totals.problems;

    sim_say(sim, "record %zu %s", index, whole ? "is restored" : "cannot be restored");
    seams_enter(NULL);
    if (!machine->storage.stopped && tree_count_absent(&sim->records[index].tree, target) && whole)
        sim_fail(sim, "record %zu lacks files, and the restore did not say so", index);
    remove_tree(target);
    seams_enter(machine);
    sim->counts[EVENT_RESTORE_REFUSED] += !whole;
    free(target);
    return whole;
}

static bool is_troubled(const struct computer *computer)
{
    const struct storage *storage = &computer->storage;

    return storage->fatal_call || storage->failing_call;
}

/* The tolerance from which a restore on this machine must work. */
static int tolerance_needed(const struct computer *machine)
{
    const struct sim *sim = machine->sim;
    int count = sim_count_bad(sim, machine);

    for (size_t i = 0; i < sim->world->host_count; i++)
        count += is_troubled(&sim->peers[i].computer);
    return network_is_calm(sim) && !is_troubled(machine) && !machine->storage.full ? count
                                                                                   : INT32_MAX;
}

/* Records as bits. */
static uint64_t records_owed(const struct computer *machine)
{
    int needed = tolerance_needed(machine);
    uint64_t owed = 0;

    for (size_t i = 0; i < machine->sim->record_count; i++)
        owed |= (uint64_t)(machine->sim->records[i].tolerance >= needed) << i;
    return owed;
}

static void demand(struct computer *machine, uint64_t owed, uint64_t restored)
{
    struct sim *sim = machine->sim;

    sim->counts[EVENT_RESTORE_OWED] += (unsigned)__builtin_popcountll(owed);
    if (owed & ~restored) {
        int index = __builtin_ctzll(owed & ~restored);

        sim_fail(sim, "record %d should outlast %d bad partners, and is lost with %d", index,
                 sim->records[index].tolerance, tolerance_needed(machine));
    }
}

enum status verdict_restore(struct computer *machine, struct disk *disk)
{
    uint64_t owed = records_owed(machine), restored = 0;
    struct snapshots snapshots = {0};
    enum status st = disk_catch_up(disk, DISK_READ);

    if (st == ST_OK)
        st = snapshots_load(disk, &snapshots);
    for (size_t i = 0; st == ST_OK && i < snapshots.count; i++)
        restored |= (uint64_t)restore_one(machine, disk, &snapshots.items[i])
                    << record_of(machine->sim, &snapshots.items[i].tags);
    snapshots_free(&snapshots);
    if (st != ST_CACHE) /* Another process may have forgotten some meanwhile. */
        demand(machine, owed & records_owed(machine), restored);
    return st;
}

static bool holds(const struct peer *peer, const struct stripe_id *stripe)
{
    return !peer->bad && inventory_positions(&peer->vouched_blocks, stripe);
}

/* Of the stripes that one partner has, one that few others have. */
static struct stripe_id draw_weak_stripe(struct sim *sim, const struct peer *witness)
{
    struct stripe_id weakest = {0};
    struct block_address address;
    size_t least = SIZE_MAX;

    for (uint64_t at = 0; inventory_next(&witness->vouched_blocks, &at, &address);) {
        size_t score = sim_draw(sim, 0, 99);

        for (size_t i = 0; i < sim->world->host_count; i++)
            score += holds(&sim->peers[i], &address.stripe) ? 75 : 0;
        if (score < least) {
            least = score;
            weakest = address.stripe;
        }
    }
    return weakest;
}

/* Those go first whose absence hurts most: the holders of a weak stripe, or of one root. */
static void switch_off(struct sim *sim, int count)
{
    size_t peers = sim->world->host_count, start = sim_draw(sim, 0, peers - 1);

    for (size_t i = 0; i < peers && !inventory_size(&sim->peers[start].vouched_blocks); i++)
        start = (start + 1) % peers;

    const struct peer *witness = &sim->peers[start];
    struct stripe_id stripe = draw_weak_stripe(sim, witness);
    bool by_root = sim_one_in(sim, 4);

    for (size_t i = 0; count > 0 && i < 2 * peers; i++) {
        struct peer *peer = &sim->peers[(start + i) % peers];
        bool hurts = by_root ? root_set_has(&peer->vouched_roots, witness->vouched_roots.ids)
                             : holds(peer, &stripe);

        if (peer->bad || peer->standing == STANDING_GONE || peer->away[MACHINE_EXAMINER].until_us ||
            (i < peers && !hurts))
            continue;
        sim_say(sim, "%s is off for the examination", computer_name(&peer->computer));
        peer->away[MACHINE_EXAMINER] = (struct span){0, NEVER_US};
        count--;
    }
}

void verdict_examine(struct sim *sim, int absent)
{
    struct computer *machine = &sim->machines[MACHINE_EXAMINER];

    switch_off(sim, absent);
    machine_wipe(machine);
    if (machine_recover(machine) == ST_OK)
        command_run(&(struct command){machine, .verb = VERB_RESTORE});
    else
        demand(machine, records_owed(machine), 0);
    for (size_t i = 0; i < sim->world->host_count; i++)
        sim->peers[i].away[MACHINE_EXAMINER] = (struct span){0};
}

static void expect_success(const struct command *command)
{
    if (command->status != ST_OK)
        sim_fail(command->machine->sim, "a command fails after the faults have ended: %s",
                 status_text());
}

static struct command insist(struct command command)
{
    command_run(&command);
    expect_success(&command);
    return command;
}

/* Stripes that it resumes were sent during the faults, so a backup may ask for a repair first. */
static void back_up_again(struct sim *sim, struct computer *machine)
{
    struct command backup = {machine, VERB_BACKUP, .record = sim_add_record(sim)};
    bool resumes = machine_has_journal(machine);

    command_run(&backup);
    if (resumes && backup.saved_at_risk) {
        insist((struct command){machine, .verb = VERB_CLEAN});
        insist((struct command){machine, VERB_BACKUP, .record = sim_add_record(sim)});
    } else {
        expect_success(&backup);
    }
}

/* As docs/recovery.md advises. */
static void salvage(struct sim *sim, struct computer *machine)
{
    back_up_again(sim, machine);

    uint64_t lost = insist((struct command){machine, .verb = VERB_CHECK}).doomed;

    for (size_t i = 0; i < sim->record_count; i++)
        if (lost >> i & 1 && sim->records[i].tolerance >= 0)
            sim_fail(sim, "check finds record %zu lost, which should have lasted", i);
    /* Having given the roots up, it stops at the first snapshot that is lost. */
    command_run(&(struct command){machine, .verb = VERB_SALVAGE});
    insist((struct command){machine, VERB_FORGET, .doomed = lost});
    sim->salvager = machine;
}

/* Whatever harm the bad partners could do, they have done. */
static void pardon(struct sim *sim)
{
    int bad = sim_count_bad(sim, NULL);

    for (size_t i = 0; i < sim->record_count; i++)
        sim->records[i].tolerance = sim->records[i].tolerance < bad ? -1 : 0;
    for (struct peer *peer = sim->peers; peer < sim->peers + sim->world->host_count; peer++) {
        if (peer->bad)
            vouched_forget(peer);
        peer->bad = false;
    }
}

bool verdict_heal(struct sim *sim, struct computer *machine)
{
    struct placing placing = {.incomplete = 1};

    sim_say(sim, "the faults end");
    mishaps_end(sim);
    if (!machine_has_home(machine) && machine_recover(machine) != ST_OK) {
        if (sim_count_bad(sim, NULL) <= sim->shape.parity)
            sim_fail(sim, "the kit is not enough: %s", status_text());
        machine_set_up(machine);
    }
    insist((struct command){machine, .verb = VERB_PUBLISH});

    bool excused = sim->crossed || (sim->salvager && sim->salvager != machine) ||
                   sim_count_bad(sim, NULL) > sim->shape.quorum - sim->shape.data;

    pardon(sim);

    bool found_loss = insist((struct command){machine, .verb = VERB_CHECK}).found_loss;

    if (found_loss && !excused)
        sim_fail(sim, "check finds something lost, with no more than w - k bad partners");
    if (found_loss)
        salvage(sim, machine);
    for (unsigned pass = 0; pass < HEALING_PASSES && (placing.incomplete || placing.rootless);
         pass++)
        placing = insist((struct command){machine, .verb = VERB_CLEAN}).placing;
    if (placing.incomplete || placing.rootless)
        sim_fail(sim,
                 "full redundancy does not return: %u stripes lack blocks, %u partners the root",
                 placing.incomplete, placing.rootless);
    for (struct peer *peer = sim->peers; peer < sim->peers + sim->world->host_count; peer++)
        if (peer->standing != STANDING_ACTIVE) {
            peer->standing = STANDING_GONE;
            peer->host->offline = true;
        }
    sim->crossed = false;
    sim->counts[EVENT_HEALING]++;
    return found_loss;
}

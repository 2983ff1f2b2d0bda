/* Causing faults, and ending them. */
#include "tests/sim/sim.h"

#include "base/file.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* A command makes about this many calls to its storage, and causes these at each host. */
    MACHINE_CALLS = 200,
    HOST_CALLS = 50,
};

struct mishap {
    struct sim *sim;
    enum event fault;
    struct computer *machine; /* The one that is about to run a command. */
    struct peer *peer;
};

static struct peer *draw_peer(struct sim *sim)
{
    return &sim->peers[sim_draw(sim, 0, sim->world->host_count - 1)];
}

/* Where only one kind of call suffers, a command gets far enough for that to matter. */
static void roughen(const struct mishap *mishap)
{
    static const enum operation calls[] = {0, 0, 0, OP_PUT, OP_PUT, OP_PUT_ROOT, OP_DELETE, OP_GET};
    struct sim *sim = mishap->sim;

    sim->unlucky = calls[sim_draw(sim, 0, COUNT_OF(calls) - 1)];
    sim->per_mille[mishap->fault] = (sim->unlucky ? 60U : 20U) << sim_draw(sim, 0, 3);
}

/* It may begin and end during a command, and each machine may see another part of the circle. */
static void partition(const struct mishap *mishap)
{
    struct sim *sim = mishap->sim;
    int64_t now_us = sim->world->now_us;

    for (size_t count = sim_draw(sim, 1, sim->world->host_count); count > 0; count--) {
        struct peer *peer = draw_peer(sim);
        size_t machine = sim_one_in(sim, 4) ? sim_draw(sim, MACHINE_FIRST, MACHINE_SECOND)
                                            : (size_t)(mishap->machine - sim->machines);
        struct span *away = &peer->away[machine];

        away->from_us = now_us + (sim_one_in(sim, 2) ? 0 : (int64_t)sim_draw(sim, 0, 200000));
        away->until_us =
            sim_one_in(sim, 2) ? NEVER_US : away->from_us + (INT64_C(1000) << sim_draw(sim, 4, 16));
        sim_say(sim, "%s will be cut off from %s", computer_name(&peer->computer),
                computer_name(&sim->machines[machine]));
    }
}

static void lay_trap(const struct mishap *mishap, struct computer *computer, size_t calls)
{
    struct sim *sim = mishap->sim;
    struct storage *storage = &computer->storage;
    unsigned call = storage->calls + (unsigned)sim_draw(sim, 1, calls << sim_draw(sim, 0, 1));

    if (mishap->fault == FAULT_IO_ERROR) {
        storage->failing_call = call;
        storage->error = sim_one_in(sim, 2) ? EIO : ENOSPC;
    } else {
        storage->fatal_call = call;
        computer->loses_power = mishap->fault == FAULT_POWER_CUT;
    }
}

static void lay_traps(const struct mishap *mishap)
{
    struct sim *sim = mishap->sim;

    if (sim_one_in(sim, 2))
        lay_trap(mishap, mishap->machine, MACHINE_CALLS);
    else
        for (size_t count = sim_draw(sim, 1, shape_width(&sim->shape)); count > 0; count--)
            lay_trap(mishap, &draw_peer(sim)->computer, HOST_CALLS);
}

void mishap_black_out(struct sim *sim)
{
    for (struct peer *peer = sim->peers; peer < sim->peers + sim->world->host_count; peer++) {
        peer->computer.storage.stopped = peer->computer.loses_power = true;
        peer_shut_down(peer);
        peer_boot(peer);
    }
    for (size_t i = MACHINE_FIRST; i <= MACHINE_SECOND; i++) {
        sim->machines[i].loses_power = true;
        computer_reboot(&sim->machines[i]);
    }
}

static void cut_power(const struct mishap *mishap)
{
    if (sim_one_in(mishap->sim, 3))
        mishap_black_out(mishap->sim);
    else
        lay_traps(mishap);
}

static void fill_disk(const struct mishap *mishap)
{
    struct computer *computer =
        sim_one_in(mishap->sim, 4) ? mishap->machine : &mishap->peer->computer;

    sim_say(mishap->sim, "the disk of %s is full", computer_name(computer));
    computer->storage.full = true;
}

struct rot {
    struct sim *sim;
    int dir;
    size_t one_in;
};

static void rot_file(const struct rot *rot, const char *name)
{
    struct buffer content = {0};
    size_t kind = sim_draw(rot->sim, 0, 3);

    assert_ok(file_load(rot->dir, name, 2 * MIB, &content));
    sim_say(rot->sim, "    %s rots", name);
    if (content.size && kind == 0)
        content.size = sim_draw(rot->sim, 0, content.size - 1);
    else if (content.size)
        content.data[sim_draw(rot->sim, 0, content.size - 1)] ^=
            (uint8_t)(1 << sim_draw(rot->sim, 0, 7));
    if (kind == 1)
        assert_ok(file_remove(&rot->sim->world->env, rot->dir, name));
    else
        assert_ok(file_replace(&rot->sim->world->env, rot->dir, name, buffer_bytes(&content),
                               FILE_CACHED));
    buffer_free(&content);
}

// NOLINTNEXTLINE(misc-no-recursion)
static void rot_folder(struct rot rot, const char *name)
{
    struct strings names = {0};

    assert_ok(folder_open(rot.dir, name, &rot.dir));
    list_sorted(rot.dir, &names);
    for (size_t i = 0; i < names.count; i++) {
        struct stat info;

        assert_int_equal(fstatat(rot.dir, names.items[i], &info, 0), 0);
        if (S_ISDIR(info.st_mode))
            rot_folder(rot, names.items[i]);
        else if (sim_one_in(rot.sim, rot.one_in))
            rot_file(&rot, names.items[i]);
    }
    strings_free(&names);
    file_close(&rot.dir);
}

/* The host runs on, and does not notice. */
static void rot_shelf(const struct mishap *mishap)
{
    struct computer *computer = &mishap->peer->computer;

    sim_say(mishap->sim, "the shelf of %s rots", computer_name(computer));
    rot_folder((struct rot){mishap->sim, AT_FDCWD, sim_draw(mishap->sim, 1, 6)},
               mishap->peer->host->folder);
    storage_settle(&computer->storage, computer->folder);
}

void peer_wipe(struct peer *peer)
{
    peer->bad = true;
    sim_say(peer->computer.sim, "the shelf of %s is wiped", computer_name(&peer->computer));
    peer_shut_down(peer);
    remove_tree(peer->host->folder);
    assert_int_equal(mkdir(peer->host->folder, 0700), 0);
    storage_settle(&peer->computer.storage, peer->computer.folder);
    peer_boot(peer);
}

static void wipe_shelf(const struct mishap *mishap)
{
    peer_wipe(mishap->peer);
}

void computer_save(struct computer *computer)
{
    if (!computer->old_folder)
        computer->old_folder = memory_printf("%s-old", computer->folder);
    copy_tree(computer->sim->world, computer->folder, computer->old_folder);
}

void computer_roll_back(struct computer *computer)
{
    sim_say(computer->sim, "%s is rolled back", computer_name(computer));
    copy_tree(computer->sim->world, computer->old_folder, computer->folder);
    storage_settle(&computer->storage, computer->folder);
}

static void roll_back_shelf(const struct mishap *mishap)
{
    peer_shut_down(mishap->peer);
    computer_roll_back(&mishap->peer->computer);
    peer_boot(mishap->peer);
}

static void corrupt_peer(const struct mishap *mishap)
{
    liar_begin(mishap->peer);
}

/* The user pairs with a newcomer, and has it take over from a partner that may be lost. */
static void replace_peer(const struct mishap *mishap)
{
    struct sim *sim = mishap->sim;
    struct peer *peer = mishap->peer;

    peer->standing = sim_one_in(sim, 2) ? STANDING_LOST : STANDING_LEAVING;
    peer->host->offline = peer->standing == STANDING_LOST;
    sim_say(sim, "%s is %s", computer_name(&peer->computer), standing_name(peer->standing));
    sim_add_peer(sim, peer->host->terms.hold_ms);
    world_set_standing(sim->world, peer->host, peer->standing);
    sim_print_kit(sim);
    if (machine_has_home(mishap->machine))
        command_run(&(struct command){mishap->machine, .verb = VERB_PUBLISH});
    if (mishap->machine->storage.stopped)
        computer_reboot(mishap->machine);
}

static void wipe_home(const struct mishap *mishap)
{
    char *cache = memory_printf("%s/home/" HOME_CACHE, mishap->machine->folder);
    bool only_cache = machine_has_home(mishap->machine) && sim_one_in(mishap->sim, 3);

    sim_say(mishap->sim, "%s loses its %s", computer_name(mishap->machine),
            only_cache ? "cache" : "home");
    if (only_cache)
        remove_tree(cache);
    else
        machine_wipe(mishap->machine);
    free(cache);
}

static void roll_back_home(const struct mishap *mishap)
{
    computer_roll_back(mishap->machine);
}

static const struct {
    void (*cause)(const struct mishap *mishap);
    bool spoils_peer;
    bool counted_later; /* If and when it strikes. */
} kinds[] = {
    [FAULT_LOST] = {roughen, false, true},
    [FAULT_LATE] = {roughen, false, true},
    [FAULT_REPEATED] = {roughen, false, true},
    [FAULT_PARTITION] = {partition, false, false},
    [FAULT_KILL] = {lay_traps, false, true},
    [FAULT_POWER_CUT] = {cut_power, false, true},
    [FAULT_IO_ERROR] = {lay_traps, false, true},
    [FAULT_FULL] = {fill_disk, false, false},
    [FAULT_ROT] = {rot_shelf, true, false},
    [FAULT_SHELF_WIPED] = {wipe_shelf, true, false},
    [FAULT_SHELF_ROLLED_BACK] = {roll_back_shelf, true, false},
    [FAULT_LIAR] = {corrupt_peer, true, false},
    [FAULT_PARTNER_REPLACED] = {replace_peer, true, false},
    [FAULT_HOME_WIPED] = {wipe_home, false, false},
    [FAULT_HOME_ROLLED_BACK] = {roll_back_home, false, false},
};

/* The one that is to be rolled back, or NULL. */
static struct computer *time_traveller(const struct mishap *mishap)
{
    return mishap->fault == FAULT_HOME_ROLLED_BACK    ? mishap->machine
           : mishap->fault == FAULT_SHELF_ROLLED_BACK ? &mishap->peer->computer
                                                      : NULL;
}

void mishap_cause(struct sim *sim, enum event fault, struct computer *machine, int bad_max)
{
    struct mishap mishap = {sim, fault, machine, draw_peer(sim)};

    for (size_t i = 0; fault == FAULT_SHELF_ROLLED_BACK && i < sim->world->host_count; i++)
        if (sim->peers[i].computer.old_folder && sim_one_in(sim, 2))
            mishap.peer = &sim->peers[i];

    struct computer *traveller = time_traveller(&mishap);

    if (traveller && (!traveller->old_folder || sim_one_in(sim, 4))) {
        computer_save(traveller);
        return;
    }
    if ((fault == FAULT_PARTNER_REPLACED && sim->world->host_count == HOSTS_MAX) ||
        (kinds[fault].spoils_peer && (mishap.peer->standing != STANDING_ACTIVE ||
                                      sim_count_bad(sim, NULL) + !mishap.peer->bad > bad_max)))
        return;
    mishap.peer->bad |= kinds[fault].spoils_peer;
    sim->counts[fault] += !kinds[fault].counted_later;
    kinds[fault].cause(&mishap);
}

static void disarm(struct computer *computer)
{
    struct storage *storage = &computer->storage;

    computer->sim->counts[FAULT_IO_ERROR] +=
        storage->failing_call && storage->calls >= storage->failing_call;
    storage->failing_call = storage->fatal_call = 0;
}

void mishaps_subside(struct sim *sim)
{
    memset(sim->per_mille, 0, sizeof sim->per_mille);
    for (size_t i = 0; i < MACHINES; i++)
        disarm(&sim->machines[i]);
    for (size_t i = 0; i < sim->world->host_count; i++)
        disarm(&sim->peers[i].computer);
}

void mishaps_pass(struct sim *sim)
{
    mishaps_subside(sim);
    for (size_t i = 0; i < MACHINES; i++)
        sim->machines[i].storage.full = false;
    for (struct peer *peer = sim->peers; peer < sim->peers + sim->world->host_count; peer++) {
        peer->computer.storage.full = false;
        memset(peer->away, 0, sizeof peer->away);
    }
}

/* Only its host can see rot in the heading of a block's file. */
static void scrub(struct peer *peer)
{
    seams_enter(&peer->computer);
    for (enum status st = ST_OK; st == ST_OK || st == ST_CORRUPT;)
        st = account_scrub(peer->host->account, 0);
    seams_enter(NULL);
}

void mishaps_end(struct sim *sim)
{
    mishaps_pass(sim);
    while (sim->messages)
        turns_sleep(sim, network_next_us(sim));
    for (size_t i = 0; i < sim->world->host_count; i++) {
        sim->peers[i].host->serve = NULL;
        sim->peers[i].lies = 0;
        if (sim->peers[i].bad)
            scrub(&sim->peers[i]);
    }
}

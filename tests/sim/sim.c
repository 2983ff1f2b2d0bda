/* The cast: making, starting and stopping computers. */
#include "tests/sim/sim.h"

#include "base/file.h"
#include "store/disk/kit.h"

#include <stdio.h>
#include <unistd.h>

static void say_note(void *world, enum note_level level, const char *text)
{
    struct computer *computer = seams_current();

    (void)world, (void)level;
    if (computer && computer->sim->verbose) /* Not for the digest: notes name temporary files. */
        printf("%16s %s notes: %s\n", "", computer_name(computer), text);
}

/* Takes over `folder`. */
static void computer_init(struct computer *computer, struct sim *sim, char *folder)
{
    int dir = -1;

    computer->sim = sim;
    computer->folder = folder;
    assert_ok(folder_make(&sim->world->env, AT_FDCWD, folder, 0700, &dir));
    file_close(&dir);
    storage_init(&computer->storage, sim->world);
    storage_settle(&computer->storage, folder);
}

static void computer_free(struct computer *computer)
{
    storage_free(&computer->storage);
    free(computer->folder);
    free(computer->old_folder);
}

struct sim *sim_new(uint64_t seed, bool verbose)
{
    static const char *const names[MACHINES] = {"first", "second", "examiner"};
    struct sim *sim = memory_zeroed(1, sizeof *sim);

    setenv("CMOCKA_TEST_ABORT", "1", 1); /* Or its assertions fail in silence. */
    seams_init();
    sim->world = world_seeded(seed);
    sim->world->env.note = say_note;
    sim->verbose = verbose;
    assert_int_equal(chdir(sim->world->folder), 0);
    turns_init(sim);
    for (size_t i = 0; i < MACHINES; i++)
        computer_init(&sim->machines[i], sim, world_path(sim->world, names[i]));
    return sim;
}

void sim_free(struct sim *sim)
{
    size_t peer_count = sim->world->host_count;

    while (sim->messages)
        network_deliver_next(sim);
    world_free(sim->world);
    for (size_t i = 0; i < MACHINES; i++)
        computer_free(&sim->machines[i]);
    for (size_t i = 0; i < peer_count; i++) {
        computer_free(&sim->peers[i].computer);
        buffer_free(&sim->peers[i].stale_survey);
        vouched_forget(&sim->peers[i]);
    }
    for (size_t i = 0; i < sim->record_count; i++)
        tree_free(&sim->records[i].tree);
    tree_free(&sim->files);
    free(sim->records);
    free(sim);
}

struct peer *sim_add_peer(struct sim *sim, int64_t hold_ms)
{
    struct peer *peer = &sim->peers[sim->world->host_count];
    struct host *host = world_add_host(sim->world, 64 * MIB, 1e5 * (1 << sim_draw(sim, 0, 7)));

    computer_init(
        &peer->computer, sim,
        memory_substring(host->folder, (size_t)(strrchr(host->folder, '/') - host->folder)));
    peer->host = host;
    host->terms.hold_ms = hold_ms;
    host->env = &peer->computer.storage.env;
    host->context = peer;
    peer_boot(peer);
    return peer;
}

void sim_print_kit(struct sim *sim)
{
    struct home *home = sim->world->home;
    struct buffer text = {0};

    kit_print(home, &text);
    assert_ok(file_replace(home->env, home->dir, "kit.txt", buffer_bytes(&text), FILE_CACHED));
    buffer_free(&text);
}

static void configure(struct sim *sim, const char *key, unsigned value)
{
    char text[16];

    snprintf(text, sizeof text, "%u", value);
    world_configure(sim->world, key, text);
}

/* The world's own home never runs. It stands for what the user knows. */
void sim_form_circle(struct sim *sim, struct shape shape, size_t partners, int64_t hold_ms)
{
    struct command publish = {&sim->machines[MACHINE_FIRST], .verb = VERB_PUBLISH};

    sim_say(sim, "%u+%u with a quorum of %u, on %zu partners", shape.data, shape.parity,
            shape.quorum, partners);
    sim->shape = shape;
    configure(sim, "stripe.data", shape.data);
    configure(sim, "stripe.parity", shape.parity);
    configure(sim, "stripe.quorum", shape.quorum);
    while (sim->world->host_count < partners)
        sim_add_peer(sim, hold_ms);
    sim_print_kit(sim);
    machine_set_up(publish.machine);
    command_run(&publish);
    assert_status(publish.status, ST_OK);
}

/* With 0 bytes it is removed. Times are whole seconds, so one has to pass. */
void sim_change_file(struct sim *sim, size_t index, size_t bytes)
{
    turns_sleep(sim, sim->world->now_us + 1000000);
    tree_set_file(&sim->files, sim->world, "files", index,
                  bytes ? world_noise(sim->world, bytes) : NULL);
}

void sim_say(struct sim *sim, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *text = memory_vprintf(format, arguments);
    va_end(arguments);
    sim->digest = checksum_of(bytes_of_text(text), sim->digest);
    if (sim->verbose)
        printf("%16.6f %s\n", (double)sim->world->now_us / 1e6, text);
    free(text);
}

void sim_fail(struct sim *sim, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
    if (!sim->keeps_files)
        remove_tree(sim->world->folder);
    fflush(stdout);
    _exit(EXIT_VIOLATED);
}

size_t sim_draw(struct sim *sim, size_t least, size_t most)
{
    return world_draw(sim->world, least, most);
}

bool sim_one_in(struct sim *sim, size_t count)
{
    return sim_draw(sim, 1, count) == 1;
}

const char *computer_name(const struct computer *computer)
{
    return strrchr(computer->folder, '/') + 1;
}

void computer_reboot(struct computer *computer)
{
    sim_say(computer->sim, "%s %s", computer_name(computer),
            computer->loses_power ? "loses power" : "is killed");
    computer->sim->counts[computer->loses_power ? FAULT_POWER_CUT : FAULT_KILL]++;
    if (computer->loses_power)
        storage_cut_power(&computer->storage, computer->folder);
    computer->storage.stopped = false;
}

void peer_shut_down(struct peer *peer)
{
    struct computer *before = seams_enter(&peer->computer);

    account_close(peer->host->account);
    peer->host->account = NULL;
    seams_enter(before);
}

void peer_boot(struct peer *peer)
{
    struct computer *before = seams_enter(NULL);

    if (peer->computer.storage.stopped) {
        computer_reboot(&peer->computer);
        vouched_check(peer);
    }
    host_restart(peer->computer.sim->world, peer->host, true);
    seams_enter(before);
}

bool peer_is_away(const struct peer *peer, const struct computer *machine)
{
    const struct sim *sim = machine->sim;
    const struct span *away = &peer->away[machine - sim->machines];

    return peer->host->offline ||
           (away->from_us <= sim->world->now_us && sim->world->now_us < away->until_us);
}

int sim_count_bad(const struct sim *sim, const struct computer *machine)
{
    int count = 0;

    for (const struct peer *peer = sim->peers; peer < sim->peers + sim->world->host_count; peer++)
        count += peer->standing != STANDING_GONE &&
                 (peer->bad || (machine && peer->away[machine - sim->machines].until_us));
    return count;
}

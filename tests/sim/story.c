/* What one seed does. Each allows only some kinds of fault, so that none always masks another. */
#include "tests/sim/sim.h"

enum {
    FILES = 6,
    CROWD = 200,
    /* Sets of records are 64 bits, and a step adds up to three. */
    RECORDS_MAX = 60,
};

struct story {
    struct sim *sim;
    enum event faults[EVENT_KINDS];
    size_t fault_count;
    bool two_machines, overlaps;
    int bad_max;
    size_t file_bytes_max;
    size_t spell_steps; /* How long passing faults last, on average. */
};

static void form_circle(struct sim *sim, bool crowded)
{
    static const struct shape shapes[] = {{1, 1, 1}, {1, 1, 2}, {2, 1, 2}, {2, 1, 3}, {1, 2, 2},
                                          {2, 2, 3}, {2, 2, 3}, {2, 2, 4}, {3, 2, 4}, {4, 2, 5}};
    struct shape shape =
        crowded ? shape_default(CROWD) : shapes[sim_draw(sim, 0, COUNT_OF(shapes) - 1)];
    size_t spare = sim_one_in(sim, 2) ? 0 : sim_draw(sim, 1, 2);

    sim_form_circle(sim, shape, crowded ? CROWD : shape_width(&shape) + spare,
                    sim_one_in(sim, 2) ? 0 : HOLD_DEFAULT_MS);
}

/* Most files are tiny. Now and then they fill several rows, or several stripes. */
static void choose_plot(struct story *story)
{
    struct sim *sim = story->sim;
    size_t one_in = sim_draw(sim, 2, 4);

    while (!story->fault_count)
        for (enum event fault = 0; fault < FAULT_SECOND_MACHINE; fault++)
            if (sim_one_in(sim, one_in))
                story->faults[story->fault_count++] = fault;
    story->two_machines = sim_one_in(sim, 2);
    story->overlaps = sim_one_in(sim, 2);
    story->bad_max = sim_one_in(sim, 5) ? HOSTS_MAX : sim->shape.parity;
    story->spell_steps = (size_t)1 << sim_draw(sim, 0, 3);
    story->file_bytes_max = sim_one_in(sim, 25) ? 700 * KIB : 3 * KIB;
}

static void change_files(struct story *story)
{
    struct sim *sim = story->sim;

    for (size_t count = sim_draw(sim, 0, 2); count > 0; count--) {
        size_t index = sim_draw(sim, 0, FILES - 1);

        sim_change_file(sim, index,
                        index && sim_one_in(sim, 5) ? 0 : sim_draw(sim, 1, story->file_bytes_max));
    }
}

static struct command draw_command(struct story *story)
{
    static const enum verb verbs[] = {VERB_BACKUP, VERB_BACKUP, VERB_BACKUP, VERB_BACKUP,
                                      VERB_BACKUP, VERB_FORGET, VERB_FORGET, VERB_FORGET,
                                      VERB_CLEAN,  VERB_CLEAN,  VERB_CHECK,  VERB_RESTORE};
    struct sim *sim = story->sim;
    bool second = story->two_machines && sim_one_in(sim, 2);
    struct command command = {&sim->machines[second ? MACHINE_SECOND : MACHINE_FIRST],
                              .verb = verbs[sim_draw(sim, 0, COUNT_OF(verbs) - 1)]};

    sim->counts[FAULT_SECOND_MACHINE] += second;
    command.gives_way = sim_one_in(sim, 2);
    if (command.verb == VERB_BACKUP)
        command.record = sim_add_record(sim);
    for (size_t i = 0; command.verb == VERB_FORGET && i + 1 < sim->record_count; i++)
        command.doomed |= (uint64_t)sim_one_in(sim, 2) << i;
    return command;
}

static bool prepare(struct computer *machine)
{
    bool ready = machine_has_home(machine) || machine_recover(machine) == ST_OK;

    if (machine->storage.stopped)
        computer_reboot(machine);
    return ready && machine_has_home(machine);
}

static void take_step(struct story *story)
{
    struct sim *sim = story->sim;
    bool overlap = story->overlaps && sim_one_in(sim, 2);

    change_files(story);

    struct command first = draw_command(story), second = overlap ? draw_command(story) : first;

    for (size_t count = sim_draw(sim, 1, 3); count > 0; count--)
        mishap_cause(sim, story->faults[sim_draw(sim, 0, story->fault_count - 1)], first.machine,
                     story->bad_max);
    if (!prepare(first.machine) || !prepare(second.machine))
        return;
    sim->counts[FAULT_OVERLAP] += overlap;
    sim->crossed |= first.machine != second.machine &&
                    (first.verb == VERB_FORGET || second.verb == VERB_FORGET);
    if (overlap)
        turns_overlap(sim, command_run, &first, &second,
                      (int64_t)sim_draw(sim, 0, (size_t)1000 << sim_draw(sim, 3, 8)));
    else
        command_run(&first);
    for (size_t i = MACHINE_FIRST; i <= MACHINE_SECOND; i++)
        if (sim->machines[i].storage.stopped)
            computer_reboot(&sim->machines[i]);
}

/* With just as many partners off as the promises allow, and now and then with more. */
static void examine(struct sim *sim)
{
    int tolerance = sim_one_in(sim, 4) ? sim->shape.quorum - sim->shape.data : sim->shape.parity;

    mishaps_subside(sim);
    verdict_examine(sim, tolerance - sim_count_bad(sim, NULL) + sim_one_in(sim, 10));
}

static void heal(struct story *story)
{
    bool second = story->two_machines && sim_one_in(story->sim, 2);

    verdict_heal(story->sim, &story->sim->machines[second ? MACHINE_SECOND : MACHINE_FIRST]);
}

/* Holds and grace periods end in the longer pauses. */
static void pause_between(struct story *story)
{
    struct sim *sim = story->sim;
    int64_t ms = sim_one_in(sim, 8) ? (int64_t)sim_draw(sim, 1, 20) * DAY_MS : SECOND_MS;

    if (sim_one_in(sim, story->spell_steps))
        mishaps_pass(sim);
    turns_sleep(sim, sim->world->now_us + ms * 1000);
}

/* A long story has enough commits for the catalog's segments to be merged. */
void story_tell(struct sim *sim, bool crowded)
{
    struct story story = {.sim = sim};
    size_t steps = !crowded && sim_one_in(sim, 20) ? sim_draw(sim, 25, 45) : sim_draw(sim, 3, 9);

    form_circle(sim, crowded);
    choose_plot(&story);
    for (size_t i = 0; i < FILES / 2; i++)
        sim_change_file(sim, i, sim_draw(sim, 1, story.file_bytes_max));
    command_run(&(struct command){&sim->machines[MACHINE_FIRST], VERB_BACKUP,
                                  .record = sim_add_record(sim)});
    for (; steps > 0 && sim->record_count < RECORDS_MAX; steps--) {
        uint64_t deletions = sim->counts[EVENT_DELETION];

        take_step(&story);
        if (sim_one_in(sim, sim->counts[EVENT_DELETION] > deletions ? 2 : 10))
            examine(sim);
        if (sim_one_in(sim, 16))
            heal(&story);
        pause_between(&story);
    }
    examine(sim);
    heal(&story);
    if (sim_one_in(sim, 2))
        verdict_examine(sim, sim->shape.parity);
}

/* A late message holds one machine up between two steps, and the other acts in the gap. */
static void cross(struct story *story)
{
    struct sim *sim = story->sim;
    struct command first = {&sim->machines[MACHINE_FIRST], .verb = VERB_FORGET};
    struct command second = {&sim->machines[MACHINE_SECOND], VERB_FORGET,
                             .doomed = (UINT64_C(1) << (sim->record_count - 1)) - 1};

    if (sim_one_in(sim, 4))
        second = (struct command){second.machine, VERB_BACKUP, .record = sim_add_record(sim)};
    sim->unlucky = sim_one_in(sim, 2) ? OP_PUT : OP_PUT_ROOT;
    sim->per_mille[FAULT_LATE] = (unsigned)sim_draw(sim, 0, 1000);
    sim->crossed = true;
    turns_overlap(sim, command_run, &second, &first,
                  (int64_t)sim_draw(sim, 0, (size_t)1000 << sim_draw(sim, 5, 11)));
}

void story_tell_rivalry(struct sim *sim, bool crowded)
{
    struct story story = {sim, .two_machines = true, .file_bytes_max = 3 * KIB};
    struct computer *first = &sim->machines[MACHINE_FIRST];

    form_circle(sim, crowded);
    assert_true(prepare(&sim->machines[MACHINE_SECOND]));
    for (size_t i = 0; i < FILES / 2; i++)
        sim_change_file(sim, i, story.file_bytes_max);
    command_run(&(struct command){first, VERB_BACKUP, .record = sim_add_record(sim)});
    for (size_t round = 0; round < FILES / 2; round++) {
        sim_change_file(sim, round, story.file_bytes_max);
        command_run(&(struct command){first, VERB_BACKUP, .record = sim_add_record(sim)});
        cross(&story);
        examine(sim);
    }
    heal(&story);
}

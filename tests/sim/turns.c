/* The scheduler. A second process is a thread, but only one runs at a time, and the simulated clock
 * alone decides which. */
#include "tests/sim/sim.h"

#include "base/pool.h"

struct visitor {
    struct sim *sim;
    void (*work)(void *);
    void *argument;
    bool done, awaited;
};

void turns_init(struct sim *sim)
{
    for (size_t i = 0; i < COUNT_OF(sim->processes); i++) {
        sim->processes[i].wake_us = NEVER_US;
        sem_init(&sim->processes[i].turn, 0, 0);
    }
    sim->running = sim->processes;
}

static void await_turn(struct process *process)
{
    while (sem_wait(&process->turn) != 0)
        continue;
}

/* Delivers messages until a process is due. */
static struct process *find_next(struct sim *sim)
{
    struct process *both = sim->processes;

    for (;;) {
        struct process *next = &both[both[1].wake_us < both[0].wake_us];
        int64_t due_us = MIN(network_next_us(sim), next->wake_us);

        assert_true(due_us != NEVER_US);
        sim->world->now_us = MAX(sim->world->now_us, due_us);
        if (network_next_us(sim) > next->wake_us)
            return sim->running = next;
        network_deliver_next(sim);
    }
}

void turns_sleep(struct sim *sim, int64_t until_us)
{
    struct process *self = sim->running;

    self->wake_us = until_us;
    if (find_next(sim) != self) {
        sem_post(&sim->running->turn);
        await_turn(self);
    }
}

static void *visit(void *argument)
{
    struct visitor *visitor = argument;
    struct sim *sim = visitor->sim;

    await_turn(&sim->processes[1]);
    visitor->work(visitor->argument);
    visitor->done = true;
    sim->processes[1].wake_us = NEVER_US;
    if (visitor->awaited)
        sim->processes[0].wake_us = sim->world->now_us;
    sem_post(&find_next(sim)->turn);
    return NULL;
}

void turns_overlap(struct sim *sim, void (*work)(void *), void *first, void *second,
                   int64_t delay_us)
{
    struct visitor visitor = {sim, work, .argument = second};
    pthread_t thread;

    sim->processes[1].wake_us = sim->world->now_us + delay_us;
    assert_ok(thread_start(&thread, visit, &visitor));
    work(first);
    visitor.awaited = true;
    while (!visitor.done)
        turns_sleep(sim, NEVER_US);
    pthread_join(thread, NULL);
}

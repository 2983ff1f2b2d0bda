/* Runs seeds, each in a process of its own.
 *
 * Usage: simulate [-c] [-d] [-r] [-v] [-x] FIRST [COUNT]
 *   -c  with a crowd of 200 partners      -v  tell all that happens
 *   -d  print a digest of each run        -x  stop at the first failure
 *   -r  two machines are rivals, whose prunes and commits cross */
#include "tests/sim/sim.h"

#include "base/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

/* The world keeps 40 bits of its counter for draws. */
#define SEED_MAX ((UINT64_C(1) << 24) - 1)

static const char *const event_names[EVENT_KINDS] = {
    [FAULT_LOST] = "messages lost",
    [FAULT_LATE] = "messages late",
    [FAULT_REPEATED] = "messages repeated",
    [FAULT_PARTITION] = "partitions",
    [FAULT_KILL] = "kills",
    [FAULT_POWER_CUT] = "power cuts",
    [FAULT_IO_ERROR] = "failed calls to storage",
    [FAULT_FULL] = "full disks",
    [FAULT_ROT] = "rotting shelves",
    [FAULT_SHELF_WIPED] = "shelves wiped",
    [FAULT_SHELF_ROLLED_BACK] = "shelves rolled back",
    [FAULT_LIAR] = "liars",
    [FAULT_PARTNER_REPLACED] = "partners replaced",
    [FAULT_HOME_WIPED] = "homes or caches wiped",
    [FAULT_HOME_ROLLED_BACK] = "homes rolled back",
    [FAULT_SECOND_MACHINE] = "commands for a second machine",
    [FAULT_OVERLAP] = "pairs of commands at once",
    [EVENT_COMMAND] = "commands",
    [EVENT_DELETION] = "requests to delete",
    [EVENT_RESTORE_OWED] = "restores that had to work",
    [EVENT_RESTORE_REFUSED] = "other restores that ended in an error",
    [EVENT_HEALING] = "returns to full redundancy",
};

struct run {
    bool crowded, digests, rivals, verbose, stops;
    uint64_t seed, count;
    uint64_t *totals; /* Shared with the children. */
};

static void run_seed(void *argument)
{
    const struct run *run = argument;
    struct sim *sim = sim_new(run->seed, run->verbose);

    (run->rivals ? story_tell_rivalry : story_tell)(sim, run->crowded);
    for (size_t i = 0; i < EVENT_KINDS; i++)
        run->totals[i] += sim->counts[i];
    if (run->digests)
        printf("seed %" PRIu64 " has the digest %016" PRIx64 "\n", run->seed, sim->digest);
    sim_free(sim);
}

static bool parse(int count, char **words, struct run *run)
{
    for (int flag; (flag = getopt(count, words, "cdrvx")) != -1;) {
        if (flag == '?')
            return false;
        run->crowded |= flag == 'c';
        run->digests |= flag == 'd';
        run->rivals |= flag == 'r';
        run->verbose |= flag == 'v';
        run->stops |= flag == 'x';
    }
    return optind < count && count <= optind + 2 &&
           units_parse_count(words[optind], 0, SEED_MAX, &run->seed) == ST_OK &&
           (optind + 1 == count || units_parse_count(words[optind + 1], 1, SEED_MAX + 1 - run->seed,
                                                     &run->count) == ST_OK);
}

int main(int count, char **words)
{
    struct run run = {.count = 1};
    uint64_t passed = 0, failed = 0;

    if (!parse(count, words, &run)) {
        fprintf(stderr,
                "usage: %s [-c] [-d] [-r] [-v] [-x] FIRST [COUNT], with seeds up to %" PRIu64 "\n",
                words[0], SEED_MAX);
        return 2;
    }
    run.totals = shared_with_children(EVENT_KINDS * sizeof *run.totals);
    for (; passed + failed < run.count && !(failed && run.stops); run.seed++) {
        int status = run_apart(run_seed, &run);

        ++*(status == 0 ? &passed : &failed);
        if (status != 0)
            printf("seed %" PRIu64 " failed with status %d; to see why: %s -v%s%s %" PRIu64 "\n",
                   run.seed, status, words[0], run.crowded ? "c" : "", run.rivals ? "r" : "",
                   run.seed);
    }
    for (size_t i = 0; passed && i < EVENT_KINDS; i++)
        printf("%10" PRIu64 " %s\n", run.totals[i], event_names[i]);
    printf("%" PRIu64 " seeds passed, %" PRIu64 " failed\n", passed, failed);
    return failed > 0;
}

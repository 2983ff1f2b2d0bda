/* The phantom stripes, and the command line:
 *
 *     phantom OWNER-HOME STRIPES                  commits them
 *     phantom OWNER-HOME STRIPES HOST-HOME RANK   serves them */
#include "tests/bench/phantom.h"

#include "base/units.h"

#include <stdio.h>
#include <string.h>

#define VERSION_ENDING "phantom run."

struct stripe phantom_stripe(uint32_t index)
{
    struct stripe stripe = {.id = {{"1234" VERSION_ENDING}, index % PHANTOM_RUN},
                            .shape = shape_default(PHANTOM_HOSTS),
                            .page_shift = PAGE_SHIFT_DEFAULT,
                            .bytes = PHANTOM_CHUNKS * (1 + PHANTOM_CHUNK_BYTES)};

    store_be(stripe.id.version.bytes, index / PHANTOM_RUN, 4);
    return stripe;
}

bool phantom_index(const struct stripe_id *id, uint32_t *index)
{
    *index = version_counter(&id->version) * PHANTOM_RUN + id->number;
    return memcmp(id->version.bytes + 4, VERSION_ENDING, VERSION_BYTES - 4) == 0;
}

static enum status run(const struct env *env, int argc, char **argv)
{
    struct home *owner = NULL, *host = NULL;
    uint64_t stripes = 0, rank = 0;
    enum status st = units_parse_count(argv[2], 1, UINT32_MAX, &stripes);

    if (st == ST_OK)
        st = home_open(env, argv[1], &owner);
    if (st == ST_OK && argc == 3)
        st = phantom_commit(owner, (uint32_t)stripes);
    else if (st == ST_OK && (st = home_open(env, argv[3], &host)) == ST_OK &&
             (st = units_parse_count(argv[4], 0, PHANTOM_HOSTS - 1, &rank)) == ST_OK)
        st = phantom_serve(owner, (uint32_t)stripes, host, (unsigned)rank);
    home_close(owner);
    home_close(host);
    return st;
}

int main(int argc, char **argv)
{
    struct env env = env_system();
    enum status st = argc == 3 || argc == 5
                         ? run(&env, argc, argv)
                         : fail(ST_USAGE, "give OWNER-HOME STRIPES [HOST-HOME RANK]");

    if (st != ST_OK)
        fprintf(stderr, "phantom: %s\n", status_text());
    return st != ST_OK;
}

/* What a cleaner pass costs when there is nothing to do. */
#include "tests/unit/stripes.h"

#include "base/sql.h"
#include "store/disk/health.h"
#include "store/shelf/ledger.h"

#include <inttypes.h>

#define PASS_BYTES_MAX (64 * KIB)

enum {
    STRIPES = UNIT_SANITIZED ? 5000 : 100000,
    HOSTS = 4,
    CHALLENGES_MAX = 32,
};

struct kept_block {
    struct block_address address;
    struct shared *bytes;
};

/* So many files would take minutes, so the blocks stay in memory. A real ledger lists them, and the
 * real account sees to the roots. */
struct memory_shelf {
    struct ledger *ledger;
    struct kept_block *blocks;
    size_t count, entered;
};

static void keep(struct memory_shelf *shelf, const struct request *request)
{
    shelf->blocks = memory_grow(shelf->blocks, shelf->count, sizeof *shelf->blocks);
    shelf->blocks[shelf->count++] =
        (struct kept_block){request->address, shared_hold(request->bulk)};
}

static void hand_out(const struct memory_shelf *shelf, struct call *call)
{
    const struct request *request = &call->request;
    size_t at = 0;

    while (!block_address_equal(&shelf->blocks[at].address, &request->address))
        assert_true(++at < shelf->count);

    struct bytes block = shared_bytes(shelf->blocks[at].bytes);

    call->reply.bulk = shared_copy(
        bytes_slice(block, request->offset, MIN(request->length, block.size - request->offset)));
}

static void list_blocks(struct memory_shelf *shelf, struct call *call)
{
    struct buffer room = {0}, body = {0};
    struct survey survey;

    assert_ok(survey_decode(buffer_bytes(&call->reply.body), &survey));
    ledger_begin(shelf->ledger);
    for (; shelf->entered < shelf->count; shelf->entered++)
        ledger_enter(shelf->ledger,
                     &(struct copy){.address = shelf->blocks[shelf->entered].address}, 1);
    ledger_survey(shelf->ledger, &call->request, &survey, &room);
    assert_ok(ledger_end(shelf->ledger));
    survey_encode(&survey, &body);
    buffer_free(&call->reply.body);
    call->reply.body = body;
    buffer_free(&room);
}

static void serve_from_memory(struct host *host, struct call *call)
{
    if (call->request.op == OP_PUT)
        keep(host->context, &call->request);
    else if (call->request.op == OP_GET)
        hand_out(host->context, call);
    else
        host_serve(host, call);
    if (call->request.op == OP_SURVEY)
        list_blocks(host->context, call);
}

static void check_pass(struct world *world, const char *occasion)
{
    struct health health = {0};
    uint64_t most = 0;

    world_wait(world, HOUR_MS);
    world_reset_traffic(world);

    struct clean_totals totals = world_clean(world);

    for (size_t i = 0; i < HOSTS; i++) {
        const struct traffic *traffic = &world->hosts[i].traffic;

        assert_in_range(traffic->calls[OP_GET], 1, CHALLENGES_MAX);
        totals.pages_challenged -= traffic->calls[OP_GET]; /* Nothing else may pass for one. */
        most = MAX(most, traffic_bytes(traffic) - traffic->bytes[OP_GET]);
    }
    print_message("%d stripes, %s: at most %" PRIu64 " bytes with a peer\n", STRIPES, occasion,
                  most);
    assert_in_range(most, 1, PASS_BYTES_MAX - 1);
    assert_int_equal(totals.pages_challenged, 0);
    assert_int_equal(totals.challenges_failed + totals.blocks_repaired, 0);
    assert_ok(health_assess(world->disk, &health));
    assert_true(health.complete >= STRIPES && health.complete == health.stripes);
    health_free(&health);
}

/* The next survey is then of whole inventories, and not of changes. */
static void forget_reports(struct world *world)
{
    char *path = home_file(world->home, HOME_CACHE "/reports.db");

    world_end_run(world);
    assert_ok(sql_discard(&world->env, path));
    free(path);
}

static void a_pass_over_healthy_stripes_exchanges_little(void **state)
{
    struct world *world = *state;
    struct memory_shelf shelves[HOSTS] = {0};
    struct stripes stripes = {0};

    world_set_shape(world, "2", "1");
    for (size_t i = 0; i < HOSTS; i++) {
        struct host *host = world_add_host(world, 4096 * MIB, 1e7);

        assert_ok(ledger_open(&world->env, NULL, &shelves[i].ledger));
        host->serve = serve_from_memory;
        host->context = &shelves[i];
    }
    stripes_write(&stripes, world, LANE_DATA, STRIPES, 16);
    check_pass(world, "after the backup");
    check_pass(world, "an hour later");
    forget_reports(world);
    check_pass(world, "knowing nothing of the partners");
    for (size_t i = 0; i < HOSTS; i++) {
        while (shelves[i].count)
            shared_release(shelves[i].blocks[--shelves[i].count].bytes);
        free(shelves[i].blocks);
        ledger_close(shelves[i].ledger);
    }
    stripes_free(&stripes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_pass_over_healthy_stripes_exchanges_little),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

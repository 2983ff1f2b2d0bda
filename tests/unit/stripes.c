/* Writing stripes of noise, and reading them back. */
#include "tests/unit/stripes.h"

void stripes_free(struct stripes *stripes)
{
    free(stripes->items);
    *stripes = (struct stripes){0};
}

enum status stripes_add(struct stripes *stripes, struct world *world, struct draft *draft,
                        enum lane lane, size_t size)
{
    struct shared *noise = world_noise(world, size);
    struct written written = {.checksum = checksum_of(shared_bytes(noise), 0)};
    enum status st =
        draft_append(draft, lane, shared_bytes(noise), bytes_at(NULL, 0), &written.extent);

    if (st == ST_OK && (st = draft_flush(draft)) == ST_OK) {
        stripes->items = memory_grow(stripes->items, stripes->count, sizeof written);
        stripes->items[stripes->count++] = written;
    }
    shared_release(noise);
    return st;
}

void stripes_write(struct stripes *stripes, struct world *world, enum lane lane, size_t count,
                   size_t size)
{
    struct draft *draft;

    assert_ok(draft_open(world_run(world), 0, &draft));
    for (size_t i = 0; i < count; i++)
        assert_ok(stripes_add(stripes, world, draft, lane, size));
    assert_ok(draft_commit(draft));
    draft_close(draft);
}

void stripes_verify(const struct stripes *stripes, struct world *world)
{
    struct buffer content = {0};

    assert_ok(disk_catch_up(world_run_afresh(world), DISK_READ));
    for (size_t i = 0; i < stripes->count; i++) {
        content.size = 0;
        assert_ok(disk_read(world->disk, &stripes->items[i].extent, &content));
        assert_int_equal(checksum_of(buffer_bytes(&content), 0), stripes->items[i].checksum);
    }
    buffer_free(&content);
}

size_t stripes_held(const struct stripes *stripes, struct host *host)
{
    struct inventory held = {0};
    size_t count = 0;

    host_inventory(host, &held);
    for (size_t i = 0; i < stripes->count; i++)
        count += inventory_positions(&held, &stripes->items[i].extent.stripe) != 0;
    inventory_free(&held);
    return count;
}

void world_set_shape(struct world *world, const char *data, const char *parity)
{
    world_configure(world, "stripe.data", data);
    world_configure(world, "stripe.parity", parity);
}

struct clean_totals world_clean(struct world *world)
{
    struct clean_totals totals;

    assert_ok(cleaner_pass(world_run(world), &(struct clean_options){0}, &totals));
    return totals;
}

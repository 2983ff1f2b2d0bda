/* From damaged stripes to the paths that rest on them. */
#include "src/snapshot/check.h"

#include "src/snapshot/trace.h"

#include <string.h>

struct checking {
    struct disk *disk;
    const struct check_listener *listener;
    const struct inspection *inspection;
    const struct snapshot *snapshot;
    /* A path's chunks come one after another, and it is reported once, for the worst. */
    struct buffer path;
    enum harm harm;
    bool touched[HARM_LOST + 1];
};

static void report(struct checking *checking)
{
    if (checking->path.size)
        checking->listener->harmed(checking->listener->context, checking->snapshot,
                                   buffer_text(&checking->path), checking->harm);
    checking->path.size = 0;
}

static void note(struct checking *checking, const char *path, enum harm harm)
{
    if (!bytes_equal(buffer_bytes(&checking->path), bytes_of_text(path))) {
        report(checking);
        buffer_add_text(&checking->path, path);
        checking->harm = harm;
    }
    if (harm == HARM_LOST)
        checking->harm = harm;
    checking->touched[harm] = true;
}

static enum status on_chunk(void *context, const struct digest *id, const char *path,
                            bool *troubled)
{
    struct checking *checking = context;
    struct location location;
    struct stripe stripe;
    enum status st = location_find(checking->disk, id, &location);

    if (st == ST_OK)
        st = disk_stripe(checking->disk, &location.frame.stripe, &stripe);
    if (st != ST_OK && st != ST_LOST && st != ST_MISSING)
        return st;

    bool lost = st != ST_OK || inventory_positions(&checking->inspection->lost, &stripe.id);

    if (lost || inventory_positions(&checking->inspection->weakened, &stripe.id)) {
        note(checking, path, lost ? HARM_LOST : HARM_WEAKENED);
        *troubled = true;
    }
    return ST_OK;
}

/* Offline is not lost, and the inspection has named the partners that are away. */
static enum status on_broken(void *context, const char *path, enum status why)
{
    if (why != ST_NO_QUORUM)
        note(context, path, HARM_LOST);
    return ST_OK;
}

enum status check(struct disk *disk, const struct inspection_options *options,
                  const struct check_listener *listener, struct check_result *out)
{
    struct checking checking = {.disk = disk, .listener = listener, .inspection = &out->inspection};
    struct library *library = library_new(disk);
    struct snapshots snapshots = {0};
    struct trace *trace = NULL;
    enum status st = inspect(disk, options, &out->inspection);

    if (st == ST_OK)
        st = snapshots_load(disk, &snapshots);
    if (st == ST_OK)
        st = trace_new(library, &(struct trace_listener){&checking, on_chunk, on_broken}, &trace);
    for (size_t i = 0; st == ST_OK && i < snapshots.count; i++) {
        struct node root = snapshot_root(&snapshots.items[i]);

        checking.snapshot = &snapshots.items[i];
        memset(checking.touched, 0, sizeof checking.touched);
        st = trace_tree(trace, &root);
        report(&checking);
        out->snapshots++;
        out->snapshots_lost += checking.touched[HARM_LOST];
        out->snapshots_weakened += checking.touched[HARM_WEAKENED] && !checking.touched[HARM_LOST];
    }
    trace_free(trace);
    library_free(library);
    snapshots_free(&snapshots);
    buffer_free(&checking.path);
    return st;
}

bool check_found_damage(const struct check_result *result)
{
    return result->inspection.blocks_missing || result->inspection.blocks_damaged ||
           result->snapshots_lost || result->inspection.catalog_lost;
}

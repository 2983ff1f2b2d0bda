/* A walk that remembers which folders and long files it has finished. */
#include "src/snapshot/trace.h"

#include "base/memory.h"
#include "base/sql.h"

#include <stdlib.h>

/* The type is part of the key: a file may hold the very bytes of a folder's listing, and must not
 * make that folder look done. */
static const struct sql_schema schema = {
    .cache_bytes = 4 * MIB,
    .tables = "CREATE TABLE done(type INT, id BLOB, PRIMARY KEY(type, id)) WITHOUT ROWID",
};

enum {
    LEVEL_TROUBLED = 1,
    LEVEL_SKIPPED = 2,
    LEVEL_UNTRACED = 4, /* Not all of the folder's own chunks have been found yet. */
};

struct trace {
    struct library *library;
    struct trace_listener listener;
    struct sql *done;

    const char *path;
    bool troubled;
    struct failure failure;
};

enum status trace_new(struct library *library, const struct trace_listener *listener,
                      struct trace **out)
{
    struct sql *done;
    enum status st = sql_open_scratch(&schema, &done);

    *out = NULL;
    if (st == ST_OK)
        *out = memory_copy(&(struct trace){.library = library, .listener = *listener, .done = done},
                           sizeof **out);
    return st;
}

void trace_free(struct trace *trace)
{
    if (trace)
        sql_close(trace->done);
    free(trace);
}

static int64_t type_of(const struct node *node)
{
    return (int64_t)node->type << 8 | node->content.type;
}

static bool is_done(struct trace *trace, const struct node *node)
{
    return sql_number(trace->done, "SELECT 1 FROM done WHERE type = ? AND id = ?", "ib",
                      type_of(node), digest_bytes(&node->content.id));
}

static void mark_done(struct trace *trace, const struct node *node)
{
    sql_run(trace->done, "REPLACE INTO done VALUES(?, ?)", "ib", type_of(node),
            digest_bytes(&node->content.id));
}

static bool visit(void *context, const struct piece *piece)
{
    struct trace *trace = context;
    const struct trace_listener *listener = &trace->listener;

    if (trace->failure.status == ST_OK)
        failure_keep(&trace->failure,
                     listener->chunk(listener->context, &piece->id, trace->path, &trace->troubled));
    return trace->failure.status == ST_OK;
}

static enum status report_broken(struct trace *trace, enum status why)
{
    trace->troubled = true;
    return trace->listener.broken(trace->listener.context, trace->path, why);
}

/* A folder's trouble is left for the walk to meet, which first reports the entries before it. */
static enum status trace_content(struct trace *trace, struct walk *walk)
{
    struct pieces pieces = pieces_of(trace->library, &walk->node.content);
    struct piece piece;
    enum status st;

    pieces.gate = visit;
    pieces.context = trace;
    while ((st = pieces_next(&pieces, &piece)) == ST_OK && piece.type != PIECE_EMPTY &&
           (piece.type != PIECE_CHUNK || visit(trace, &piece)))
        continue;
    pieces_free(&pieces);
    if (trace->failure.status != ST_OK)
        return failure_raise(&trace->failure);
    if (!is_unreadable(st))
        return st;
    if (walk->step != STEP_ENTER)
        return report_broken(trace, st);
    walk->levels[walk->depth - 1].note |= LEVEL_UNTRACED;
    return ST_OK;
}

/* A partner that came back in between lets the walk read what the trace could not. Those chunks
 * would then look unused, and no error would say so (invariant 7). */
static enum status leave_folder(struct trace *trace, struct walk *walk)
{
    struct walk_level *level = &walk->levels[walk->depth - 1];
    enum status st = level->note & LEVEL_UNTRACED ? trace_content(trace, walk) : ST_OK;

    level->note |= trace->troubled ? LEVEL_TROUBLED : 0;
    if (!level->note)
        mark_done(trace, &walk->node);
    if (walk->depth > 1)
        level[-1].note |= level->note & LEVEL_TROUBLED;
    return st;
}

static enum status trace_step(struct trace *trace, struct walk *walk)
{
    const struct node *node = &walk->node;
    struct walk_level *level = &walk->levels[walk->depth - 1];
    bool is_long = node->content.type == PIECE_LIST;
    enum status st = ST_OK;

    trace->path = walk->path;
    trace->troubled = false;
    if (walk->step == STEP_BROKEN) {
        level->note &= ~(unsigned)LEVEL_UNTRACED;
        st = report_broken(trace, walk->broken);
    } else if (walk->step == STEP_LEAVE) {
        st = leave_folder(trace, walk);
    } else if ((walk->step == STEP_ENTER || is_long) && is_done(trace, node)) {
        if (walk->step == STEP_ENTER) {
            level->note = LEVEL_SKIPPED;
            walk_skip(walk);
        }
    } else {
        st = trace_content(trace, walk);
        if (st == ST_OK && walk->step == STEP_ENTRY && is_long && !trace->troubled)
            mark_done(trace, node);
    }
    level->note |= trace->troubled ? LEVEL_TROUBLED : 0;
    return st;
}

enum status trace_tree(struct trace *trace, const struct node *root)
{
    struct walk walk = walk_from(trace->library, root, "/");
    enum status st;

    while ((st = walk_next(&walk)) == ST_OK && walk.step != STEP_END &&
           (st = trace_step(trace, &walk)) == ST_OK)
        continue;
    walk_free(&walk);
    return st == ST_OK ? sql_status(trace->done) : st;
}

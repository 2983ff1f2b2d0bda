/* When an entry counts as unchanged. */
#include "src/snapshot/baseline.h"

#include "base/memory.h"

#include <stdlib.h>

/* A write through mmap can leave both times alone, so jobs read every file again within this. */
#define REREAD_CYCLE_MS (30 * DAY_MS)

void baseline_free(struct baseline *baseline)
{
    while (baseline->depth)
        listing_free(&baseline->levels[--baseline->depth]);
    free(baseline->levels);
    baseline->levels = NULL;
}

/* Each file has its own moment in the cycle. */
static bool is_due(const struct baseline *baseline, const struct sighting *sighting)
{
    int64_t elapsed_ms = baseline->reread_until_ms - baseline->reread_from_ms;

    if (elapsed_ms <= 0)
        return false;

    uint64_t phase =
        checksum_of(buffer_bytes(&sighting->name), checksum_of(shared_bytes(sighting->folder), 0));

    return (int64_t)((phase % REREAD_CYCLE_MS + (uint64_t)baseline->reread_until_ms) %
                     REREAD_CYCLE_MS) < elapsed_ms;
}

static bool looks_the_same(const struct baseline *baseline, const struct sighting *sighting,
                           const struct node *now, const struct node *then)
{
    const struct backup_options *options = baseline->options;

    if (options->force || now->type != then->type || then->flags & NODE_UNSURE ||
        moment_compare(now->modified, then->modified) != 0)
        return false;
    if (!options->ignore_inode &&
        (now->inode != then->inode || moment_compare(now->changed, then->changed) != 0))
        return false;
    if (now->type == NODE_SYMLINK)
        return (uint64_t)sighting->info.st_size == then->target.size;
    return now->type != NODE_FILE ||
           ((uint64_t)sighting->info.st_size == then->content.size && !is_due(baseline, sighting));
}

struct reuse {
    struct draft *draft;
    bool possible;
    struct failure failure;
};

static bool can_reuse(void *context, const struct piece *piece)
{
    struct reuse *reuse = context;

    if (reuse->possible)
        failure_keep(&reuse->failure, draft_can_reuse(reuse->draft, KIND_CHUNK,
                                                      digest_bytes(&piece->id), &reuse->possible));
    return reuse->possible;
}

/* Only needed while some stripes are below their quorum; then their data is sent again. */
static enum status check_content(const struct baseline *baseline, const struct piece *content,
                                 bool *sound)
{
    struct reuse reuse = {baseline->draft, true, {0}};
    struct pieces pieces = pieces_of(baseline->library, content);
    struct piece piece;
    enum status st;

    pieces.gate = can_reuse;
    pieces.context = &reuse;
    while ((st = pieces_next(&pieces, &piece)) == ST_OK && piece.type != PIECE_EMPTY &&
           (piece.type != PIECE_CHUNK || can_reuse(&reuse, &piece)))
        continue;
    pieces_free(&pieces);
    *sound = st == ST_OK && reuse.possible;
    return st == ST_OK || is_unreadable(st) ? failure_raise(&reuse.failure) : st;
}

static enum status compare(struct baseline *baseline, const struct sighting *sighting,
                           const struct node *then, struct buffer *out, enum likeness *likeness)
{
    struct node now = node_from_stat(buffer_bytes(&sighting->name), &sighting->info);
    bool same = looks_the_same(baseline, sighting, &now, then);
    enum status st = ST_OK;

    if (same && now.type == NODE_FILE && baseline->draft && !draft_trusts_all(baseline->draft))
        st = check_content(baseline, &then->content, &same);
    *likeness = same ? LIKENESS_SAME : LIKENESS_CHANGED;
    if (same) {
        now.changed = then->changed; /* It vouches for these three, even with --ignore-inode. */
        now.content = then->content;
        now.target = then->target;
        now.xattrs = then->xattrs;
        out->size = 0;
        node_write(out, &now);
    }
    return st;
}

enum status baseline_compare(struct baseline *baseline, const struct sighting *sighting,
                             struct buffer *node, enum likeness *out)
{
    struct piece entries = baseline->depth ? (struct piece){0} : baseline->tree;
    enum status st = ST_OK;
    bool found = false;

    *out = LIKENESS_NEW;
    if (sighting->sight == SIGHT_LEAVE)
        listing_free(&baseline->levels[--baseline->depth]);
    if (sighting->sight != SIGHT_ENTER && sighting->sight != SIGHT_ENTRY)
        return ST_OK;
    if (baseline->depth)
        st = listing_seek(&baseline->levels[baseline->depth - 1], buffer_bytes(&sighting->name),
                          &found);
    if (is_unreadable(st))
        st = ST_OK;

    const struct node *then = found ? &baseline->levels[baseline->depth - 1].node : NULL;

    if (then && then->type != NODE_OMITTED)
        st = compare(baseline, sighting, then, node, out);
    if (then && then->type == NODE_FOLDER)
        entries = then->content;
    if (sighting->sight == SIGHT_ENTER) {
        baseline->levels = memory_grow(baseline->levels, baseline->depth, sizeof *baseline->levels);
        baseline->levels[baseline->depth++] = listing_of(baseline->library, &entries);
    }
    return st;
}

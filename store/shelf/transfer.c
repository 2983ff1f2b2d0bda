/* Blocks in batches, and then the roots that refer to them (invariant 2). */
#include "store/shelf/transfer.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/shelf/locker.h"
#include "store/shelf/root_rack.h"

#include <stdlib.h>

struct copying {
    const struct env *env;
    int dir;
    struct locker *locker;
    struct account *to;
    const struct terms *terms;
    struct transfer *transfer;
    struct call calls[ACCOUNT_BATCH_MAX];
    size_t sizes[ACCOUNT_BATCH_MAX], count;
    uint64_t total_bytes, done_bytes;
};

/* Trouble with one block is counted. Any other ends the copy. */
static enum status judge(struct copying *copying, enum status st)
{
    if (st != ST_CORRUPT && st != ST_CONFLICT && st != ST_MALFORMED && st != ST_MISSING)
        return st;
    copying->transfer->failed++;
    failure_keep(&copying->transfer->why, st);
    return ST_OK;
}

static enum status flush(struct copying *copying, enum status so_far)
{
    struct transfer *transfer = copying->transfer;
    struct failure first = {0};

    failure_keep(&first, so_far);
    account_flush(copying->to);
    for (size_t i = 0; i < copying->count; i++) {
        enum status st = reply_raise(&copying->calls[i].reply);

        transfer->blocks += st == ST_OK;
        transfer->bytes += st == ST_OK ? copying->sizes[i] : 0;
        failure_keep(&first, judge(copying, st));
        call_clear(&copying->calls[i]);
    }
    copying->count = 0;
    transfer->progress(transfer->context, copying->done_bytes, copying->total_bytes);
    failure_keep(&first, env_check_stop(copying->env));
    return failure_raise(&first);
}

static enum status copy_block(struct copying *copying, const struct copy *copy)
{
    struct call *call = &copying->calls[copying->count];
    struct shared *block;

    if (copy->deleted_ms)
        return ST_OK;

    enum status st = locker_load(copying->locker, copy, &block);

    if (st != ST_OK)
        return judge(copying, st);
    *call =
        (struct call){.request = {.op = OP_PUT,
                                  .address = copy->address,
                                  .bulk = block,
                                  .checksum = block_checksum(&copy->address, shared_bytes(block))}};
    copying->sizes[copying->count++] = block->size;
    copying->done_bytes += block->size;
    account_handle(copying->to, copying->terms, call);
    return copying->count == ACCOUNT_BATCH_MAX ? flush(copying, ST_OK) : ST_OK;
}

static enum status measure_block(struct copying *copying, const struct copy *copy)
{
    uint64_t charge;

    if (copy->deleted_ms)
        copying->transfer->held++;
    else if (locker_measure(copying->locker, copy, &charge) == ST_OK)
        copying->total_bytes += charge;
    return ST_OK;
}

static enum status each_block(struct copying *copying,
                              enum status (*visit)(struct copying *, const struct copy *))
{
    enum status st = ST_OK;

    for (unsigned bin = 0; st == ST_OK && bin < BLOCK_BINS; bin++) {
        struct copy *copies = NULL;
        size_t count = 0;

        st = locker_list(copying->locker, bin, &copies, &count);
        for (size_t i = 0; st == ST_OK && i < count; i++)
            st = visit(copying, &copies[i]);
        free(copies);
    }
    return st;
}

/* The earliest on a disk that is used again and again, which would otherwise leave no room. */
static enum status find_surplus_roots(struct copying *copying, struct root_set *out)
{
    struct call call = {.request.op = OP_SURVEY};
    struct survey survey = {0};
    size_t heads = 0;

    account_handle(copying->to, copying->terms, &call);

    enum status st = reply_raise(&call.reply);

    if (st == ST_OK)
        st = survey_decode(buffer_bytes(&call.reply.body), &survey);
    for (size_t i = 0; st == ST_OK && i < survey.root_count; i++)
        if (survey.roots[i].newest && ++heads > ROOT_HEADS_MAX / 2)
            root_set_add(out, &survey.roots[i].id);
    call_clear(&call);
    return st;
}

/* On a shelf they supersede nothing: only the owner can tell which root includes which. */
static enum status copy_roots(struct copying *copying)
{
    struct survey listing = {0};
    struct root_set surplus = {0};
    enum status st = root_rack_list(copying->dir, 0, &listing);

    if (st == ST_OK && copying->transfer->rotates_roots)
        st = find_surplus_roots(copying, &surplus);
    for (size_t i = 0; st == ST_OK && i < listing.root_count; i++) {
        struct call call = {.request = {.op = OP_PUT_ROOT, .roots = surplus}};

        if (listing.roots[i].newest &&
            (st = root_rack_get(copying->dir, &listing.roots[i].id, &call.request.bulk)) == ST_OK) {
            account_handle(copying->to, copying->terms, &call);
            st = reply_raise(&call.reply);
        }
        st = judge(copying, st);
        call_clear(&call);
    }
    return st;
}

enum status transfer_copy(const struct env *env, const char *from, struct account *to,
                          const struct terms *terms, struct transfer *transfer)
{
    struct copying copying = {
        .env = env, .dir = -1, .to = to, .terms = terms, .transfer = transfer};
    enum status st = folder_open(AT_FDCWD, from, &copying.dir);

    copying.locker = locker_new(env, copying.dir);
    if (st == ST_OK)
        st = each_block(&copying, measure_block);
    if (st == ST_OK)
        st = flush(&copying, each_block(&copying, copy_block));
    if (st == ST_OK)
        st = copy_roots(&copying);
    locker_free(copying.locker);
    file_close(&copying.dir);
    return st;
}

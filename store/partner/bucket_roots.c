/* A bucket's roots: "roots/ID.ARRIVED". An object cannot be renamed, so one that is superseded gets
 * a note beside it, the empty "roots/ID.ARRIVED.SUPERSEDED". */
#include "base/memory.h"
#include "store/partner/bucket_parts.h"
#include "store/shelf/root_rack.h"

#include <stdlib.h>
#include <string.h>

#define ROOTS ROOTS_FOLDER "/"

enum {
    ROOT_OBJECTS_MAX = 20000
};

static struct stored_path key_of(const struct root_object *root)
{
    return stored_root_path(
        &(struct root_file){root->id, root->arrived_ms, root->is_note ? root->superseded_ms : 0});
}

static bool parse_key(const char *key, struct root_object *out)
{
    const char *slash = strchr(key, '/');
    struct root_file file;

    if (!slash || !stored_root_parse(slash + 1, &file))
        return false;
    out->id = file.id;
    out->arrived_ms = file.arrived_ms;
    out->superseded_ms = file.superseded_ms;
    out->is_note = file.superseded_ms != 0;
    return strcmp(key, key_of(out).text) == 0;
}

static bool are_namesakes(const struct root_object *a, const struct root_object *b)
{
    return a->arrived_ms == b->arrived_ms && root_id_equal(&a->id, &b->id);
}

/* A root comes just before its notes. */
static int latest_first(const void *first, const void *second)
{
    const struct root_object *a = first, *b = second;
    int order = (a->arrived_ms < b->arrived_ms) - (a->arrived_ms > b->arrived_ms);

    if (!order)
        order = memcmp(&a->id, &b->id, sizeof a->id);
    return order ? order
                 : (a->superseded_ms > b->superseded_ms) - (a->superseded_ms < b->superseded_ms);
}

static void apply_notes(struct mission *mission)
{
    if (mission->root_count)
        qsort(mission->roots, mission->root_count, sizeof *mission->roots, latest_first);
    for (size_t i = 1; i < mission->root_count; i++)
        if (!mission->roots[i - 1].is_note &&
            are_namesakes(&mission->roots[i - 1], &mission->roots[i]))
            mission->roots[i - 1].superseded_ms = mission->roots[i].superseded_ms;
}

static enum status on_page(struct mission *mission, const struct s3_result *result)
{
    struct root_object root;

    if (result->status != ST_OK)
        return result->status;
    for (size_t i = 0; i < result->page->count; i++) {
        if (!parse_key(result->page->objects[i].key, &root))
            continue;
        if (mission->root_count == ROOT_OBJECTS_MAX)
            return fail(ST_UNREACHABLE, "its list of roots does not end");
        mission->roots = memory_grow(mission->roots, mission->root_count, sizeof root);
        mission->roots[mission->root_count++] = root;
    }
    if (!result->page->token)
        apply_notes(mission);
    return mission_turn_page(mission, result, on_page);
}

void bucket_list_roots(struct mission *mission)
{
    free(mission->roots);
    mission->roots = NULL;
    mission->root_count = 0;
    mission_send(mission, &(struct s3_request){.verb = S3_LIST, .key = ROOTS}, on_page);
}

struct root_set bucket_heads(struct mission *mission)
{
    struct root_set heads = {0};

    for (size_t i = 0; i < mission->root_count; i++)
        if (!mission->roots[i].superseded_ms)
            root_set_add(&heads, &mission->roots[i].id);
    return heads;
}

void bucket_survey_roots(struct mission *mission, int64_t as_of_ms, struct survey *out)
{
    for (size_t i = 0; i < mission->root_count; i++) {
        const struct root_object *root = &mission->roots[i];

        if (!root->is_note)
            root_rack_offer(out,
                            &(struct root_file){root->id, root->arrived_ms, root->superseded_ms},
                            as_of_ms);
    }
}

static void send_about(struct mission *mission, enum s3_verb verb, const struct root_object *root,
                       struct shared *body, mission_listener *listener)
{
    struct stored_path key = key_of(root);

    mission_send(mission, &(struct s3_request){.verb = verb, .key = key.text, .body = body},
                 listener);
}

static enum status report_missing(struct mission *mission)
{
    (void)mission;
    return fail(ST_MISSING, "it does not have the root");
}

static enum status on_root(struct mission *mission, const struct s3_result *result)
{
    struct root_id found = root_id_of(result->body);

    if (result->status != ST_OK)
        return result->status;
    if (!root_id_equal(&found, &mission->call->request.root))
        return fail(ST_CORRUPT, "the root is damaged");
    mission->call->reply.bulk = shared_copy(result->body);
    return ST_OK;
}

static enum status fetch_root(struct mission *mission)
{
    for (size_t i = 0; i < mission->root_count; i++)
        if (!mission->roots[i].is_note &&
            root_id_equal(&mission->roots[i].id, &mission->call->request.root)) {
            send_about(mission, S3_GET, &mission->roots[i], NULL, on_root);
            return ST_OK;
        }
    mission_check_marker(mission);
    return mission_then(mission, report_missing);
}

enum status bucket_get_root(struct mission *mission)
{
    bucket_list_roots(mission);
    return mission_then(mission, fetch_root);
}

static enum status ignore_result(struct mission *mission, const struct s3_result *result)
{
    (void)mission, (void)result;
    return ST_OK;
}

/* A note goes only on a later visit than its root, which would otherwise become the newest again.
 * The commit does not depend on any of this, and the store may forbid it. */
static void expire_old_roots(struct mission *mission)
{
    size_t superseded = 0;

    for (size_t i = 0; i < mission->root_count; i++) {
        const struct root_object *root = &mission->roots[i];

        if (root->is_note ? i == 0 || !are_namesakes(root - 1, root)
                          : root->superseded_ms && ++superseded > ROOTS_SPARE)
            send_about(mission, S3_DELETE, root, NULL, ignore_result);
    }
}

static enum status supersede(struct mission *mission)
{
    const struct request *request = &mission->call->request;
    struct root_id id = root_id_of(shared_bytes(request->bulk));
    struct root_set *known = &mission->bucket->heads;

    for (size_t i = 0; i < mission->root_count; i++) {
        struct root_object note = mission->roots[i];

        if (note.superseded_ms || !root_set_has(&request->roots, &note.id) ||
            root_id_equal(&note.id, &id))
            continue;
        note.superseded_ms = mission->put_ms;
        note.is_note = true;
        send_about(mission, S3_PUT, &note, NULL, NULL);
        if (!root_set_has(known, &note.id)) /* Its blocks may have come after our listing. */
            mission->bucket->trusted_until_ms = 0;
    }
    expire_old_roots(mission);
    root_set_add(known, &id);
    return ST_OK;
}

static enum status store_root(struct mission *mission)
{
    const struct request *request = &mission->call->request;
    struct root_object root = {.id = root_id_of(shared_bytes(request->bulk))};
    size_t heads = 1;

    root.arrived_ms = mission->put_ms = root_rack_arrival_ms(
        s3_clock_ms(mission->bucket->s3), mission->root_count ? mission->roots[0].arrived_ms : 0);
    for (size_t i = 0; i < mission->root_count; i++) {
        const struct root_object *other = &mission->roots[i];

        if (other->superseded_ms)
            continue;
        if (root_id_equal(&other->id, &root.id))
            root = *other; /* It keeps its time, and mends a damaged object. */
        else
            heads += !root_set_has(&request->roots, &other->id);
    }
    if (heads > ROOT_HEADS_MAX)
        return fail(ST_FULL, "it has %d unmerged roots of ours already", ROOT_HEADS_MAX);
    send_about(mission, S3_PUT, &root, request->bulk, NULL);
    return mission_then(mission, supersede);
}

enum status bucket_put_root(struct mission *mission)
{
    enum status st = request_check_root(&mission->call->request);

    if (st != ST_OK)
        return st;
    bucket_list_roots(mission);
    return mission_then(mission, store_root);
}

/* What the files of the bucket carrier share. A call is carried out as a task: a chain of steps,
 * each of which sends requests and names the step that follows once all are answered. */
#pragma once

#include "proto/inventory.h"
#include "proto/survey.h"
#include "store/partner/courier.h"
#include "store/partner/s3.h"

#define BUCKET_MARKER "kith-bucket"

struct task;
/* Any status but ST_OK ends the task. So does naming no step to follow. */
typedef enum status task_step(struct task *task);
typedef enum status task_listener(struct task *task, const struct s3_result *result);

/* The blocks in the bucket: what a listing showed, and what we have put since. */
struct holdings {
    struct inventory blocks;
    uint64_t stored_bytes;
};

struct root_object {
    struct root_id id;
    int64_t arrived_ms, superseded_ms;
    bool is_note; /* The empty object that says when its namesake was superseded. */
};

struct bucket {
    struct carrier carrier;
    const struct env *env;
    struct uplink uplink;
    struct public_key owner, label;
    struct credentials credentials;
    char *url;
    uint64_t quota_bytes;

    struct s3 *s3; /* NULL until it is needed. */
    struct call_queue reads, others, done;
    struct task *tasks;
    bool marker_seen;

    struct holdings holdings;
    uint64_t promised_bytes; /* To puts that are under way. */
    bool listed;             /* The holdings are good enough for a put. */
    /* And until then for a survey, if the newest roots are still `heads`. */
    int64_t trusted_until_ms;
    struct root_set heads;

    struct inventory surveyed; /* What the last survey told of, for its further pages. */
    struct survey survey;
};

struct task {
    struct bucket *bucket;
    struct call *call;
    task_step *then;
    task_step *resume; /* Follows a listing of the blocks. */
    size_t pending;
    struct failure failure;
    bool alone;  /* No put runs beside it. */
    bool looked; /* A put has asked what is at its address. */

    struct root_object *roots; /* Latest arrival first. */
    size_t root_count;
    struct holdings found; /* By a listing, or to be deleted. */
    uint64_t at;           /* How far the deleting has come. */
    struct version fence;  /* The newest that a listing of them has shown. */
    uint64_t pages, promised_bytes;
    int64_t began_ms; /* Of the listing by the steady clock, or of a root's put by the store's. */
    struct task *next;
};

/* The listener's status becomes the task's. With no listener, the result's does. */
void task_send(struct task *task, const struct s3_request *request, task_listener *listener);
/* Returns ST_OK, to be the step's last word. */
enum status task_then(struct task *task, task_step *step);
/* Fails the task unless the marker is there and is ours. */
void task_check_marker(struct task *task);
/* Asks for the page after this one, if there is one. */
MUST_CHECK enum status task_turn_page(struct task *task, const struct s3_result *result,
                                      task_listener *listener);

MUST_CHECK enum status bucket_connect(const struct env *env, const struct uplink *uplink,
                                      const char *url, const struct credentials *credentials,
                                      const struct public_key *owner, struct s3 **out);
MUST_CHECK enum status bucket_marker_parse(struct bytes text, struct public_key *out);

/* The first step of each kind of call. */
task_step bucket_put, bucket_get, bucket_delete, bucket_survey, bucket_put_root, bucket_get_root;
task_step bucket_fence, bucket_look_at_fence;

/* False if the key is not a block's. */
bool bucket_block_of(const char *key, struct block_address *out);
/* What is left of the quota, with or without the part that is kept for tidying up. */
uint64_t bucket_room(const struct bucket *bucket, bool reserve);
/* Brings the holdings up to date, and goes on with `then`. */
enum status bucket_take_stock(struct task *task, task_step *then);

/* Fills the task's roots, for the step that follows. */
void bucket_list_roots(struct task *task);
/* Those of the task's roots that are not superseded. */
struct root_set bucket_heads(struct task *task);
/* As they stood at `as_of_ms`, or now for 0. */
void bucket_survey_roots(struct task *task, int64_t as_of_ms, struct survey *out);

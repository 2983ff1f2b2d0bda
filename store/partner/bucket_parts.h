/* What the files of the bucket carrier share. A call is carried out as a mission: a chain of steps,
 * each of which sends requests and names the step that follows once all are answered. */
#pragma once

#include "proto/inventory.h"
#include "proto/survey.h"
#include "store/partner/courier.h"
#include "store/partner/s3.h"

#define BUCKET_MARKER "kith-bucket"

struct mission;
/* Any status but ST_OK ends the mission. So does naming no step to follow. */
typedef enum status mission_step(struct mission *mission);
typedef enum status mission_listener(struct mission *mission, const struct s3_result *result);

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
    struct mission *missions;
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

struct mission {
    struct bucket *bucket;
    struct call *call;
    mission_step *then;
    mission_step *resume; /* Follows a listing of the blocks. */
    size_t pending;
    struct failure failure;
    bool alone;  /* No put runs beside it. */
    bool looked; /* A put has asked what is at its address. */

    struct root_object *roots; /* Latest arrival first. */
    size_t root_count;
    struct holdings found;   /* By a listing of the blocks. */
    int64_t began_ms;        /* Of that listing, by the steady clock. */
    struct inventory doomed; /* What a deletion names. */
    uint64_t doomed_at;      /* How far it has come. */
    int64_t put_ms;          /* Of a root, by the store's clock. */
    struct version fence;    /* The newest that a listing of the fences has shown. */
    uint64_t pages, promised_bytes;
    struct mission *next;
};

/* The listener's status becomes the mission's. With no listener, the result's does. */
void mission_send(struct mission *mission, const struct s3_request *request,
                  mission_listener *listener);
/* Returns ST_OK, to be the step's last word. */
enum status mission_then(struct mission *mission, mission_step *step);
/* Fails the mission unless the marker is there and is ours. */
void mission_check_marker(struct mission *mission);
/* Asks for the page after this one, if there is one. */
MUST_CHECK enum status mission_turn_page(struct mission *mission, const struct s3_result *result,
                                         mission_listener *listener);

MUST_CHECK enum status bucket_connect(const struct env *env, const struct uplink *uplink,
                                      const char *url, const struct credentials *credentials,
                                      const struct public_key *owner, struct s3 **out);
MUST_CHECK enum status bucket_marker_parse(struct bytes text, struct public_key *out);

/* The first step of each kind of call. */
mission_step bucket_put, bucket_get, bucket_delete, bucket_survey, bucket_put_root, bucket_get_root;
mission_step bucket_fence;
/* Follows a fenced put, and the raising of a fence. */
mission_step bucket_look_at_fence;

/* False if the key is not a block's. */
bool bucket_block_of(const char *key, struct block_address *out);
/* What is left of the quota, with or without the part that is kept for tidying up. */
uint64_t bucket_room(const struct bucket *bucket, bool reserve);
/* Brings the holdings up to date, and goes on with `then`. */
enum status bucket_take_stock(struct mission *mission, mission_step *then);

/* Fills the mission's roots, for the step that follows. */
void bucket_list_roots(struct mission *mission);
/* Those of the mission's roots that are not superseded. */
struct root_set bucket_heads(struct mission *mission);
/* As they stood at `as_of_ms`, or now for 0. */
void bucket_survey_roots(struct mission *mission, int64_t as_of_ms, struct survey *out);

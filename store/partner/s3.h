/* A client for the little of S3 that a partner needs. Requests run side by side, and are repeated
 * while there is hope. One thread at a time. */
#pragma once

#include "proto/uplink.h"
#include "store/partner/credentials.h"
#include "store/partner/s3_xml.h"

enum s3_verb {
    S3_GET,
    S3_PUT,
    S3_DELETE,
    S3_LIST, /* One page. */
};

struct s3_request {
    enum s3_verb verb;
    const char *key;         /* Within the client's folder. For a listing, how keys begin. */
    const char *token;       /* LIST: from the page before, or NULL. */
    uint32_t offset, length; /* GET: a length of 0 gets the whole. */
    struct shared *body;     /* PUT: the client takes a hold of its own. */
    bool only_new;           /* PUT: ST_CONFLICT if the key exists, where the store can tell. */
};

/* It lasts for the callback, during which the thread's explanation is that of `status`. */
struct s3_result {
    /* ST_MISSING only if the store says that the key is not there. A store that is away, or that
     * has no such bucket, is ST_UNREACHABLE. Also ST_DENIED and ST_FULL. */
    enum status status;
    const char *key;
    struct bytes body;
    const struct s3_page *page; /* Its keys are within the client's folder. */
};

/* May send further requests. */
typedef void s3_done(void *context, const struct s3_result *result);

struct s3;

/* Keys are within `folder` at `url`. Touches no network yet. Borrows `env` and the throttle. */
MUST_CHECK enum status s3_open(const struct env *env, const struct uplink *uplink, const char *url,
                               const char *folder, const struct credentials *credentials,
                               struct s3 **out);
/* Requests that are not done fail with ST_UNREACHABLE. Their callbacks must send no more. */
void s3_close(struct s3 *s3);

/* Copies the request. `done` is called exactly once, from s3_work() or s3_close(). */
void s3_send(struct s3 *s3, const struct s3_request *request, s3_done *done, void *context);
/* Waits until there is traffic, `wake_fd` (or -1) is readable or the time is up, and moves on. */
void s3_work(struct s3 *s3, int wake_fd, int timeout_ms);
/* Our clock, or the store's once it has found fault with ours. */
int64_t s3_clock_ms(const struct s3 *s3);

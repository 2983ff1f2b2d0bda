/* HTTP through libcurl, which is loaded only when it is first needed: with all that it depends on,
 * it would slow the start of every command and take a tenth of a backup's memory. */
#pragma once

#include "base/text.h"

/* ST_IO unless the answer is a 2xx. Tries a few times, and follows no redirection. `socks_proxy` is
 * HOST:PORT, or empty. */
MUST_CHECK enum status http_post(const char *url, const char *socks_proxy,
                                 const struct strings *headers, struct bytes body);

/* Books some of `*bytes`, or all if they are on their way down, and returns how many milliseconds
 * they must wait. */
typedef int64_t http_pacer(void *context, bool up, size_t *bytes);

/* All but the body is copied when the request starts. */
struct http_request {
    const char *method, *url;
    const struct strings *headers;
    struct bytes body;                   /* Sent with PUT. */
    const char *sigv4, *user, *password; /* As for CURLOPT_AWS_SIGV4. NULL not to sign. */
    const char *socks_proxy;             /* HOST:PORT, or empty. */
    size_t answer_bytes_max;
    http_pacer *pacer; /* May be NULL. */
    void *pacer_context;
};

enum http_outcome {
    HTTP_ANSWERED,
    HTTP_BROKEN,    /* The connection failed on the way. */
    HTTP_NO_SERVER, /* No such name, nobody listening, a bad certificate, or a long silence. */
};

/* Zeroed means empty. */
struct http_answer {
    enum http_outcome outcome;
    char trouble[256]; /* Why there is no answer. */
    long code;
    int64_t date_ms; /* By the server's clock, or 0. */
    bool is_part;    /* It has a Content-Range, whatever its code. */
    uint64_t part_offset;
    struct buffer body;
};

/* Requests that run side by side and share connections. One thread at a time. */
struct http_pool;

MUST_CHECK enum status http_pool_open(struct http_pool **out);
/* Drops the requests that are under way. */
void http_pool_close(struct http_pool *pool);
/* `answer` and the request's body must last until http_finished() returns `owner`. */
void http_start(struct http_pool *pool, const struct http_request *request,
                struct http_answer *answer, void *owner);
/* Waits until there is traffic, `wake_fd` (or -1) is readable or the time is up, and moves on. */
void http_work(struct http_pool *pool, int wake_fd, int timeout_ms);
/* The owner of a request whose answer is complete, or NULL. */
void *http_finished(struct http_pool *pool);

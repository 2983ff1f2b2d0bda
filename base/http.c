/* Requests that run side by side, each at the pace that it is allowed. */
#include "base/http.h"

#include "base/libcurl.h"
#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum {
    CONNECT_SECONDS = 10,
    SILENCE_SECONDS = 30,
};

struct transfer {
    const struct curl *curl;
    CURL *handle;
    struct curl_slist *headers;
    struct http_answer *answer;
    size_t answer_bytes_max;
    struct bytes body;
    size_t sent;
    http_pacer *pacer;
    void *pacer_context;
    size_t booked_up, booked_down;
    int64_t paused_until_ms; /* Or 0. */
    bool overflowed;
    void *owner;
    struct transfer *next;
};

struct http_pool {
    struct curl curl;
    CURLM *multi;
    struct transfer *transfers;
};

enum status http_pool_open(struct http_pool **out)
{
    struct http_pool pool = {0};
    enum status st = libcurl_load(&pool.curl);

    *out = NULL;
    if (st != ST_OK)
        return st;

    CURL *first = pool.curl.init(); /* It readies the library, which a multi handle does not. */

    pool.multi = first ? pool.curl.multi_init() : NULL;
    pool.curl.clean_up(first);
    if (!pool.multi)
        return fail(ST_IO, "libcurl cannot be started");
    *out = memory_copy(&pool, sizeof pool);
    return ST_OK;
}

/* Returns its owner. */
static void *end_transfer(struct http_pool *pool, struct transfer **link)
{
    struct transfer *transfer = *link;
    void *owner = transfer->owner;

    *link = transfer->next;
    pool->curl.remove(pool->multi, transfer->handle);
    pool->curl.clean_up(transfer->handle);
    pool->curl.free_list(transfer->headers);
    free(transfer);
    return owner;
}

void http_pool_close(struct http_pool *pool)
{
    if (!pool)
        return;
    while (pool->transfers)
        end_transfer(pool, &pool->transfers);
    pool->curl.multi_clean_up(pool->multi);
    free(pool);
}

static int64_t steady_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* False if the bytes must wait. */
static bool book(struct transfer *transfer, bool up, size_t bytes)
{
    int64_t wait_ms = transfer->pacer ? transfer->pacer(transfer->pacer_context, up, &bytes) : 0;

    *(up ? &transfer->booked_up : &transfer->booked_down) += bytes;
    if (wait_ms > 0)
        transfer->paused_until_ms = steady_ms() + wait_ms;
    return wait_ms <= 0;
}

static size_t give_body(char *out, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    size_t bytes = MIN(size * count, transfer->body.size - transfer->sent);

    if (!bytes)
        return 0;
    if (!transfer->booked_up && !book(transfer, true, bytes))
        return CURL_READFUNC_PAUSE;
    bytes = MIN(bytes, transfer->booked_up);
    memcpy(out, transfer->body.data + transfer->sent, bytes);
    transfer->sent += bytes;
    transfer->booked_up -= bytes;
    return bytes;
}

/* libcurl starts again by itself when a kept connection turns out to be closed. */
static int rewind_body(void *context, curl_off_t offset, int origin)
{
    if (offset != 0 || origin != SEEK_SET)
        return CURL_SEEKFUNC_FAIL;
    ((struct transfer *)context)->sent = 0;
    return CURL_SEEKFUNC_OK;
}

static size_t take_body(const char *data, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    size_t bytes = size * count;

    if (bytes > transfer->answer_bytes_max - transfer->answer->body.size)
        return 0;
    if (bytes > transfer->booked_down && !book(transfer, false, bytes - transfer->booked_down))
        return CURL_WRITEFUNC_PAUSE;
    transfer->booked_down -= bytes;
    buffer_add(&transfer->answer->body, data, bytes);
    return bytes;
}

static size_t take_header(const char *data, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    char *line = memory_substring(data, size * count);

    if (strncasecmp(line, "Date:", strlen("Date:")) == 0) {
        int64_t seconds = transfer->curl->parse_date(line + strlen("Date:"), NULL);

        transfer->answer->date_ms = seconds > 0 && seconds <= UINT32_MAX ? seconds * 1000 : 0;
    }
    if (strncasecmp(line, "Content-Range:", strlen("Content-Range:")) == 0) {
        transfer->answer->is_part = true;
        transfer->answer->part_offset = strtoull(line + strcspn(line, "0123456789"), NULL, 10);
    }
    free(line);
    return size * count;
}

static void describe(const struct transfer *transfer, const struct http_request *request)
{
    const struct curl *curl = transfer->curl;
    CURL *handle = transfer->handle;

    curl->set(handle, CURLOPT_URL, request->url);
    curl->set(handle, CURLOPT_CUSTOMREQUEST, request->method);
    curl->set(handle, CURLOPT_USERAGENT, "kith");
    curl->set(handle, CURLOPT_HTTPHEADER, transfer->headers);
    if (strcmp(request->method, "PUT") == 0) {
        curl->set(handle, CURLOPT_UPLOAD, 1L);
        curl->set(handle, CURLOPT_INFILESIZE, (long)request->body.size);
        curl->set(handle, CURLOPT_READFUNCTION, give_body);
        curl->set(handle, CURLOPT_READDATA, transfer);
        curl->set(handle, CURLOPT_SEEKFUNCTION, rewind_body);
        curl->set(handle, CURLOPT_SEEKDATA, transfer);
        curl->set(handle, CURLOPT_EXPECT_100_TIMEOUT_MS, 1L);
    }
    libcurl_set_route(curl, handle, request->socks_proxy);
    if (request->sigv4) {
        curl->set(handle, CURLOPT_AWS_SIGV4, request->sigv4);
        curl->set(handle, CURLOPT_USERNAME, request->user);
        curl->set(handle, CURLOPT_PASSWORD, request->password);
    }
    /* Separate connections fill a long link better than streams within one. */
    curl->set(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl->set(handle, CURLOPT_WRITEFUNCTION, take_body);
    curl->set(handle, CURLOPT_WRITEDATA, transfer);
    curl->set(handle, CURLOPT_HEADERFUNCTION, take_header);
    curl->set(handle, CURLOPT_HEADERDATA, transfer);
    curl->set(handle, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl->set(handle, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl->set(handle, CURLOPT_LOW_SPEED_TIME, (long)SILENCE_SECONDS);
    curl->set(handle, CURLOPT_NOSIGNAL, 1L);
}

void http_start(struct http_pool *pool, const struct http_request *request,
                struct http_answer *answer, void *owner)
{
    const struct curl *curl = &pool->curl;
    struct transfer transfer = {
        .curl = curl,
        .handle = curl->init(),
        .answer = answer,
        .answer_bytes_max = request->answer_bytes_max,
        .body = request->body,
        .pacer = request->pacer,
        .pacer_context = request->pacer_context,
        .owner = owner,
        .next = pool->transfers,
    };

    for (size_t i = 0; i < request->headers->count; i++)
        if (!(transfer.headers = curl->append(transfer.headers, request->headers->items[i])))
            memory_exhausted();
    if (!transfer.handle)
        memory_exhausted();
    buffer_free(&answer->body);
    *answer = (struct http_answer){0};
    pool->transfers = memory_copy(&transfer, sizeof transfer);
    describe(pool->transfers, request);
    if (curl->add(pool->multi, transfer.handle) != CURLM_OK)
        memory_exhausted();
}

void http_work(struct http_pool *pool, int wake_fd, int timeout_ms)
{
    struct curl_waitfd wake = {.fd = wake_fd, .events = CURL_WAIT_POLLIN};
    int running;

    for (const struct transfer *each = pool->transfers; each; each = each->next)
        if (each->paused_until_ms)
            timeout_ms = (int)MIN(timeout_ms, MAX(each->paused_until_ms - steady_ms(), 0));
    pool->curl.poll(pool->multi, &wake, wake_fd >= 0, timeout_ms, NULL);
    for (struct transfer *each = pool->transfers; each; each = each->next)
        if (each->paused_until_ms && each->paused_until_ms <= steady_ms()) {
            each->paused_until_ms = 0;
            /* It hands over what it has kept meanwhile, and only here tells if that fails. */
            each->overflowed |= pool->curl.pause(each->handle, CURLPAUSE_CONT) != CURLE_OK;
        }
    pool->curl.advance(pool->multi, &running);
}

static enum http_outcome outcome_of(CURLcode result)
{
    switch (result) {
    case CURLE_OK:
        return HTTP_ANSWERED;
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_COULDNT_CONNECT:
    case CURLE_PROXY:
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_OPERATION_TIMEDOUT:
        return HTTP_NO_SERVER;
    default:
        return HTTP_BROKEN;
    }
}

void *http_finished(struct http_pool *pool)
{
    struct transfer **link = &pool->transfers;
    int left;
    const CURLMsg *message = pool->curl.next_message(pool->multi, &left);

    if (!message)
        return NULL;
    while ((*link)->handle != message->easy_handle)
        link = &(*link)->next;

    struct http_answer *answer = (*link)->answer;
    CURLcode result = (*link)->overflowed ? CURLE_WRITE_ERROR : message->data.result;

    answer->outcome = outcome_of(result);
    snprintf(answer->trouble, sizeof answer->trouble, "%s",
             result == CURLE_WRITE_ERROR ? "its answer is too long"
             : result == CURLE_PEER_FAILED_VERIFICATION
                 ? "its certificate has expired, is for another name, or is from an authority that "
                   "$SSL_CERT_FILE would have to name"
                 : pool->curl.explain(result));
    pool->curl.get(message->easy_handle, CURLINFO_RESPONSE_CODE, &answer->code);
    return end_transfer(pool, link);
}

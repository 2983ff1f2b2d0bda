/* Requests to a store: their form, what the answers mean, and when to try again. */
#include "store/partner/s3.h"

#include "base/crypto.h"
#include "base/http.h"
#include "base/memory.h"
#include "base/units.h"
#include "store/partner/s3_place.h"
#include "store/partner/s3_sign.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REGION_DEFAULT "us-east-1"
#define ANSWER_BYTES_MAX (8 * MIB)

enum {
    PARALLEL_MAX = 8,
    ATTEMPTS = 7,
    ATTEMPTS_WITHOUT_SERVER = 2,
    BACKOFF_FIRST_MS = 100,
};

struct job {
    struct s3_request request; /* Owns its strings. */
    s3_done *done;
    void *context;
    unsigned attempts;
    int64_t due_ms;
    bool running, conditional;
    unsigned manners; /* The client's, when this attempt began. */
    struct http_answer answer;
    struct s3_page page;
    struct job *next;
};

struct s3 {
    const struct env *env;
    struct uplink uplink;
    struct s3_place place;
    char *folder; /* From the top of the bucket, with a slash at the end. */
    struct credentials credentials;
    struct http_pool *pool;
    struct job *jobs; /* Oldest first. */

    /* What the store has taught us. `manners` counts the lessons. */
    unsigned manners;
    int64_t skew_ms;
    bool lacks_conditions;
};

enum status s3_open(const struct env *env, const struct uplink *uplink, const char *url,
                    const char *folder, const struct credentials *credentials, struct s3 **out)
{
    struct s3 s3 = {.env = env, .uplink = *uplink, .credentials = *credentials};
    enum status st = s3_place_parse(url, &s3.place);

    *out = NULL;
    if (st == ST_OK && !*credentials->key_id)
        st = fail(ST_DENIED, "there are no credentials for it; give them with --credentials FILE");
    if (st == ST_OK)
        st = http_pool_open(&s3.pool);
    if (st != ST_OK)
        return st;
    if (!*credentials->region)
        strcpy(s3.credentials.region, REGION_DEFAULT);
    s3.folder = memory_printf("%s%s/", s3.place.prefix, folder);
    *out = memory_copy(&s3, sizeof s3);
    return ST_OK;
}

/* Where in the object the answer begins. A store may ignore a range and send the whole, or send the
 * range as if it were the whole but for a header. */
static uint64_t start_of(const struct job *job)
{
    if (job->answer.is_part)
        return job->answer.part_offset;
    return job->answer.code == 206 ? job->request.offset : 0;
}

static struct bytes body_of(const struct job *job)
{
    struct bytes body = buffer_bytes(&job->answer.body);
    size_t offset = (size_t)MIN(job->request.offset - start_of(job), body.size);

    if (job->answer.code / 100 != 2 || !body.size)
        return bytes_of_text("");
    return job->request.length
               ? bytes_slice(body, offset, MIN(job->request.length, body.size - offset))
               : body;
}

static void conclude(struct s3 *s3, struct job *job, enum status status)
{
    struct job **link = &s3->jobs;

    while (*link && *link != job)
        link = &(*link)->next;
    *link = job->next;
    job->done(job->context,
              &(struct s3_result){status, job->request.key, body_of(job), &job->page});
    free((char *)job->request.key);
    free((char *)job->request.token);
    shared_release(job->request.body);
    buffer_free(&job->answer.body);
    s3_page_free(&job->page);
    free(job);
}

void s3_close(struct s3 *s3)
{
    if (!s3)
        return;
    http_pool_close(s3->pool);
    while (s3->jobs)
        conclude(s3, s3->jobs, fail(ST_UNREACHABLE, "the connection was closed"));
    free(s3->folder);
    crypto_wipe(&s3->credentials, sizeof s3->credentials);
    free(s3);
}

void s3_send(struct s3 *s3, const struct s3_request *request, s3_done *done, void *context)
{
    struct job job = {.request = *request, .done = done, .context = context};
    struct job **link = &s3->jobs;

    job.request.key = memory_string(request->key);
    job.request.token = request->token ? memory_string(request->token) : NULL;
    job.request.body = request->body ? shared_hold(request->body) : NULL;
    while (*link)
        link = &(*link)->next;
    *link = memory_copy(&job, sizeof job);
}

int64_t s3_clock_ms(const struct s3 *s3)
{
    return MAX(env_wall_ms(s3->env) + s3->skew_ms, 1);
}

static void add_escaped(struct buffer *url, const char *text)
{
    for (const uint8_t *at = (const uint8_t *)text; *at; at++) {
        if ((isascii(*at) && isalnum(*at)) || strchr("-._~", *at))
            buffer_u8(url, *at);
        else
            buffer_printf(url, "%%%02X", *at);
    }
}

/* libcurl 7.88 signs a query as it stands, so it is sorted and escaped as a signature needs. */
static void write_url(const struct s3 *s3, const struct s3_request *request, struct buffer *url)
{
    const char *bucket = s3->place.bucket;

    if (request->verb != S3_LIST) {
        buffer_printf(url, "%s/%s%s", bucket, s3->folder, request->key);
        return;
    }
    buffer_printf(url, "%s%s?", bucket, strchr(bucket + strlen("https://"), '/') ? "" : "/");
    if (request->token) {
        buffer_add_text(url, "continuation-token=");
        add_escaped(url, request->token);
        buffer_add_text(url, "&");
    }
    buffer_add_text(url, "list-type=2&prefix=");
    add_escaped(url, s3->folder);
    add_escaped(url, request->key);
}

/* The body's hash, which libcurl 7.88 leaves out, makes the store refuse a damaged body. */
static void write_headers(const struct s3 *s3, const struct job *job, struct strings *headers)
{
    const struct s3_request *request = &job->request;
    struct digest digest = crypto_sha256(shared_bytes(request->body));
    char text[2 * DIGEST_BYTES + 1];

    s3_add_header(headers, "x-amz-content-sha256",
                  bytes_to_hex(bytes_at(&digest, sizeof digest), text));
    if (*s3->credentials.token)
        s3_add_header(headers, "x-amz-security-token", s3->credentials.token);
    if (request->verb == S3_PUT)
        s3_add_header(headers, "content-type", "application/octet-stream");
    if (job->conditional)
        s3_add_header(headers, "if-none-match", "*");
    if (request->length) {
        snprintf(text, sizeof text, "bytes=%" PRIu32 "-%" PRIu64, request->offset,
                 (uint64_t)request->offset + request->length - 1);
        s3_add_header(headers, "range", text);
    }
}

/* In short turns, so that a block does not keep the limit from the other partners. */
static int64_t pace(void *context, bool up, size_t *bytes)
{
    const struct s3 *s3 = context;

    if (up)
        *bytes = throttle_turn(s3->uplink.throttle, DIRECTION_UP, *bytes);

    int64_t due_us = throttle_book(s3->uplink.throttle, up ? DIRECTION_UP : DIRECTION_DOWN, *bytes);

    return (due_us - env_steady_us(s3->env)) / 1000;
}

static void start(struct s3 *s3, struct job *job)
{
    static const char *const methods[] = {"GET", "PUT", "DELETE", "GET"};
    char *sigv4 = memory_printf("aws:amz:%s:s3", s3->credentials.region);
    struct strings headers = {0};
    struct buffer url = {0};

    job->conditional = job->request.only_new && !s3->lacks_conditions;
    job->manners = s3->manners;
    job->running = true;
    job->attempts++;
    write_url(s3, &job->request, &url);
    write_headers(s3, job, &headers);
    if (s3->skew_ms)
        s3_sign(&s3->credentials, s3_clock_ms(s3), methods[job->request.verb], buffer_text(&url),
                &headers);

    struct http_request request = {
        .method = methods[job->request.verb],
        .url = buffer_text(&url),
        .headers = &headers,
        .body = shared_bytes(job->request.body),
        .sigv4 = s3->skew_ms ? NULL : sigv4,
        .user = s3->credentials.key_id,
        .password = s3->credentials.secret,
        .socks_proxy = s3->uplink.proxy,
        .answer_bytes_max = ANSWER_BYTES_MAX,
        .pacer = throttle_is_set(s3->uplink.throttle) ? pace : NULL,
        .pacer_context = s3,
    };

    http_start(s3->pool, &request, &job->answer, job);
    strings_free(&headers);
    buffer_free(&url);
    free(sigv4);
}

/* Learns from a refusal how the store wants to be asked. */
static void take_lesson(struct s3 *s3, const struct job *job, const struct s3_error *error)
{
    int64_t date_ms = job->answer.date_ms;

    if (job->conditional && job->answer.code == 501)
        s3->lacks_conditions = true;
    else if (job->answer.code / 100 == 4 && date_ms &&
             llabs(date_ms - s3_clock_ms(s3)) > 2 * MINUTE_MS)
        s3->skew_ms = date_ms - env_wall_ms(s3->env);
    else if (!*error->region || !strcmp(error->region, s3->credentials.region) ||
             credentials_set(&s3->credentials, "region", error->region) != ST_OK)
        return;
    s3->manners++;
}

static const struct meaning {
    const char *code;
    enum status status;
    bool passes; /* It is worth trying again. */
    const char *words;
} meanings[] = {
    {"NoSuchKey", ST_MISSING, false, "it does not have the object"},
    {"NoSuchBucket", ST_UNREACHABLE, false, "the store has no such bucket"},
    {"PermanentRedirect", ST_UNREACHABLE, false, "the bucket is at another region's server"},
    {"AccessDenied", ST_DENIED, false, "the credentials do not allow this"},
    {"InvalidAccessKeyId", ST_DENIED, false, "the store does not know the credentials' key id"},
    {"SignatureDoesNotMatch", ST_DENIED, false, "the store does not accept the credentials"},
    {"ExpiredToken", ST_DENIED, false, "the credentials have expired"},
    {"InvalidToken", ST_DENIED, false, "the store does not accept the credentials' session token"},
    {"AuthorizationHeaderMalformed", ST_DENIED, false, "the store wants another --region"},
    {"RequestTimeTooSkewed", ST_UNREACHABLE, false, "this machine's clock is too far from its own"},
    {"QuotaExceeded", ST_FULL, false, "the bucket's quota is used up"},
    {"XMinioAdminBucketQuotaExceeded", ST_FULL, false, "the bucket's quota is used up"},
    {"EntityTooLarge", ST_FULL, false, "the store has no room for an object of this size"},
    {"SlowDown", ST_UNREACHABLE, true, "the store is overloaded"},
    {"RequestTimeout", ST_UNREACHABLE, true, "the store gave up waiting for us"},
    {"BadDigest", ST_UNREACHABLE, true, "the object was damaged on its way"},
    {"XAmzContentSHA256Mismatch", ST_UNREACHABLE, true, "the object was damaged on its way"},
};

/* A bare 404 may come from any web server, so it does not show that an object is missing. */
static struct meaning meaning_of(long http, const char *code)
{
    for (size_t i = 0; i < COUNT_OF(meanings); i++)
        if (!strcmp(meanings[i].code, code))
            return meanings[i];
    if (http == 401 || http == 403)
        return (struct meaning){code, ST_DENIED, false, "the store refuses us"};
    if (http == 412)
        return (struct meaning){code, ST_CONFLICT, false, "the object exists"};
    if (http == 507)
        return (struct meaning){code, ST_FULL, false, "the store is full"};
    if (http / 100 == 2 || (http >= 500 && http != 501) || http == 408 || http == 409 ||
        http == 429)
        return (struct meaning){code, ST_UNREACHABLE, true, "the store fails"};
    return (struct meaning){code, ST_UNREACHABLE, false, "it does not answer as a bucket would"};
}

static enum status take_page(const struct s3 *s3, struct job *job)
{
    size_t size = strlen(s3->folder);

    s3_page_free(&job->page);
    if (s3_page_parse(buffer_bytes(&job->answer.body), &job->page) != ST_OK)
        return ST_UNREACHABLE;
    if (job->page.token && job->request.token && !strcmp(job->page.token, job->request.token))
        return fail(ST_UNREACHABLE, "its listing does not end");
    for (size_t i = 0; i < job->page.count; i++) {
        char *key = job->page.objects[i].key;

        if (strncmp(key, s3->folder, size) != 0)
            return fail(ST_UNREACHABLE, "it lists objects that were not asked for");
        memmove(key, key + size, strlen(key + size) + 1);
    }
    return ST_OK;
}

/* `attempts` is how many a request that ends like this deserves in all. */
static enum status judge(struct s3 *s3, struct job *job, unsigned *attempts)
{
    const struct http_answer *answer = &job->answer;
    struct s3_error error = {0};

    *attempts = answer->outcome == HTTP_NO_SERVER ? ATTEMPTS_WITHOUT_SERVER : ATTEMPTS;
    if (answer->outcome != HTTP_ANSWERED)
        return fail(ST_UNREACHABLE, "%s%s: %s", s3->place.host,
                    *s3->uplink.proxy ? ", through the proxy" : "", answer->trouble);
    if (answer->code / 100 == 2 && start_of(job) > job->request.offset)
        return fail(ST_UNREACHABLE, "it sends another part of the object than was asked for");
    /* The status line goes out before the work is done, so a 200 may have an error inside. */
    if (answer->code == 206 || (answer->code == 200 && answer->is_part) ||
        (!s3_error_parse(buffer_bytes(&answer->body), &error) && answer->code / 100 == 2))
        return job->request.verb == S3_LIST ? take_page(s3, job) : ST_OK;
    if (answer->code == 416 && job->request.length)
        return ST_OK; /* The object ends before the range begins. */

    struct meaning meaning = meaning_of(answer->code, error.code);

    if (meaning.status == ST_MISSING && job->request.verb == S3_DELETE)
        return ST_OK;
    if (meaning.status == ST_MISSING && job->request.verb != S3_GET)
        meaning = meaning_of(answer->code, "");
    if (meaning.status != ST_MISSING && job->manners == s3->manners)
        take_lesson(s3, job, &error);
    if (!meaning.passes && job->manners == s3->manners)
        *attempts = 1;
    return fail(meaning.status, "%s (HTTP %ld%s%s)", meaning.words, answer->code,
                *error.code ? " " : "", error.code);
}

static void settle(struct s3 *s3, struct job *job)
{
    unsigned attempts;
    enum status st = judge(s3, job, &attempts);
    uint64_t wait_ms = (uint64_t)BACKOFF_FIRST_MS << (job->attempts - 1);

    job->running = false;
    if (st == ST_OK || job->attempts >= attempts) {
        conclude(s3, job, st);
        return;
    }
    /* By chance, so that requests that failed together do not come back together. */
    wait_ms = wait_ms / 2 + env_random_below(s3->env, wait_ms / 2);
    job->due_ms = job->manners == s3->manners ? env_steady_ms(s3->env) + (int64_t)wait_ms : 0;
}

void s3_work(struct s3 *s3, int wake_fd, int timeout_ms)
{
    int64_t now_ms = env_steady_ms(s3->env);
    size_t places = PARALLEL_MAX;

    /* One that backs off keeps its place, so that a store in trouble gets fewer requests. */
    for (struct job *job = s3->jobs; job && places; job = job->next, places--) {
        if (!job->running && job->due_ms <= now_ms)
            start(s3, job);
        else if (!job->running)
            timeout_ms = (int)MIN(timeout_ms, job->due_ms - now_ms);
    }
    http_work(s3->pool, wake_fd, timeout_ms);
    for (struct job *job; (job = http_finished(s3->pool));)
        settle(s3, job);
}

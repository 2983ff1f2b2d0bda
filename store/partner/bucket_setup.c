/* A bucket's marker, and the trial of a store. Without the marker the URL may lead to the wrong
 * place, so nothing is written there and nothing is reported lost (invariant 8). */
#include "store/partner/bucket.h"

#include "base/memory.h"
#include "store/partner/bucket_parts.h"
#include "store/partner/s3_place.h"
#include "store/shelf/marker.h"

#include <stdlib.h>

#define TRIAL_KEY "trial"
#define TRIAL_TEXT "Kith tries whether it can write, read and delete here.\n"

enum {
    TRIAL_OFFSET = 11,
    TRIAL_LENGTH = 14,
    STOP_CHECK_MS = 100
};

enum status bucket_connect(const struct env *env, const struct uplink *uplink, const char *url,
                           const struct credentials *credentials, const struct public_key *owner,
                           struct s3 **out)
{
    return s3_open(env, uplink, url, key_in_hex(owner->bytes).text, credentials, out);
}

enum status bucket_marker_parse(struct bytes text, struct public_key *out)
{
    return marker_parse(text, out)
               ? ST_OK
               : fail(ST_UNREACHABLE, "its marker is damaged, or it is no bucket's server");
}

struct visit {
    const struct env *env;
    struct s3 *s3;
    bool answered;
    struct failure failure;
    struct buffer body;
};

static void on_result(void *context, const struct s3_result *result)
{
    struct visit *visit = context;

    visit->answered = true;
    failure_keep(&visit->failure, result->status);
    buffer_set(&visit->body, result->body);
}

static enum status ask(struct visit *visit, const struct s3_request *request)
{
    enum status st = ST_OK;

    visit->answered = false;
    visit->failure.status = ST_OK;
    s3_send(visit->s3, request, on_result, visit);
    while (!visit->answered && (st = env_check_stop(visit->env)) == ST_OK)
        s3_work(visit->s3, -1, STOP_CHECK_MS);
    return st == ST_OK ? failure_raise(&visit->failure) : st;
}

static enum status read_marker(struct visit *visit, struct public_key *out)
{
    enum status st = ask(visit, &(struct s3_request){.verb = S3_GET, .key = BUCKET_MARKER});

    return st == ST_OK ? bucket_marker_parse(buffer_bytes(&visit->body), out) : st;
}

static enum status write_marker(struct visit *visit)
{
    struct s3_request request = {.verb = S3_PUT, .key = BUCKET_MARKER, .only_new = true};
    struct public_key label;

    env_random(visit->env, label.bytes, KEY_BYTES);

    char *line = marker_format(&label);

    request.body = shared_copy(bytes_of_text(line));

    enum status st = ask(visit, &request);

    shared_release(request.body);
    free(line);
    return st == ST_CONFLICT ? ST_OK : st; /* An attempt whose answer was lost. */
}

static enum status look(const struct env *env, const struct uplink *uplink, const char *url,
                        const struct credentials *credentials, const struct public_key *owner,
                        bool marks, struct card *out)
{
    struct visit visit = {.env = env};
    struct s3_place place;
    enum status st = s3_place_parse(url, &place);

    if (st != ST_OK)
        return st;
    out->kind = PARTNER_BUCKET;
    strings_free(&out->routes);
    strings_add(&out->routes, place.url);
    st = bucket_connect(env, uplink, url, credentials, owner, &visit.s3);
    /* Credentials that cannot list are of no use, and this is the time to say so. */
    if (st == ST_OK)
        st = ask(&visit, &(struct s3_request){.verb = S3_LIST, .key = BUCKET_MARKER});
    if (st == ST_OK)
        st = read_marker(&visit, &out->key);
    if (st == ST_MISSING && marks && (st = write_marker(&visit)) == ST_OK)
        st = read_marker(&visit, &out->key);
    s3_close(visit.s3);
    buffer_free(&visit.body);
    if (st == ST_OK || st == ST_INTERRUPTED)
        return st;
    return fail_within(st, "cannot use the bucket at %s", place.url);
}

enum status bucket_partner_find(const struct env *env, const struct uplink *uplink, const char *url,
                                const struct credentials *credentials,
                                const struct public_key *owner, struct card *out)
{
    return look(env, uplink, url, credentials, owner, false, out);
}

enum status bucket_partner_prepare(const struct env *env, const struct uplink *uplink,
                                   const char *url, const struct credentials *credentials,
                                   const struct public_key *owner, struct card *out)
{
    return look(env, uplink, url, credentials, owner, true, out);
}

static enum status read_trial(struct visit *visit)
{
    struct s3_request request = {
        .verb = S3_GET, .key = TRIAL_KEY, .offset = TRIAL_OFFSET, .length = TRIAL_LENGTH};
    enum status st = ask(visit, &request);

    if (st == ST_OK &&
        !bytes_equal(buffer_bytes(&visit->body),
                     bytes_slice(bytes_of_text(TRIAL_TEXT), TRIAL_OFFSET, TRIAL_LENGTH)))
        st = fail(ST_UNREACHABLE, "the store sends other bytes than were asked for");
    return st == ST_OK ? st : fail_within(st, "cannot read part of an object");
}

static enum status run_trial(struct visit *visit)
{
    struct s3_request put = {
        .verb = S3_PUT, .key = TRIAL_KEY, .body = shared_copy(bytes_of_text(TRIAL_TEXT))};
    struct failure first = {0};
    enum status st = ask(visit, &put);

    shared_release(put.body);
    if (st != ST_OK)
        return st == ST_FULL ? ST_OK : fail_within(st, "cannot write an object");
    failure_keep(&first, read_trial(visit));
    st = ask(visit, &(struct s3_request){.verb = S3_DELETE, .key = TRIAL_KEY});
    failure_keep(&first, st == ST_OK ? st : fail_within(st, "cannot delete an object"));
    return failure_raise(&first);
}

enum status bucket_partner_try(const struct env *env, const struct uplink *uplink, const char *url,
                               const struct credentials *credentials,
                               const struct public_key *owner)
{
    struct visit visit = {.env = env};
    enum status st = bucket_connect(env, uplink, url, credentials, owner, &visit.s3);

    if (st == ST_OK)
        st = run_trial(&visit);
    s3_close(visit.s3);
    buffer_free(&visit.body);
    return st == ST_OK ? st : fail_within(st, "the bucket at %s cannot keep a backup", url);
}

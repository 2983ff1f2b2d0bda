/* The canonical request, and its signature. */
#include "store/partner/s3_sign.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <openssl/hmac.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define ALGORITHM "AWS4-HMAC-SHA256"
#define HASH_HEADER "x-amz-content-sha256: "

void s3_add_header(struct strings *headers, const char *name, const char *value)
{
    char *line = memory_printf("%s: %s", name, value);

    strings_add(headers, line);
    free(line);
}

static struct digest hmac(struct bytes key, const char *text)
{
    struct digest out;

    if (!HMAC(EVP_sha256(), key.data, (int)key.size, (const uint8_t *)text, strlen(text), out.bytes,
              NULL))
        memory_exhausted();
    return out;
}

/* Also lists the headers' names. */
static struct digest hash_request(const char *method, const char *target,
                                  const struct strings *headers, struct buffer *names)
{
    const char *query = strchrnul(target, '?'), *body_hash = "";
    struct buffer text = {0};

    buffer_printf(&text, "%s\n%.*s\n%s\n", method, (int)(query - target), target,
                  *query ? query + 1 : "");
    for (size_t i = 0; i < headers->count; i++) {
        const char *line = headers->items[i];
        int size = (int)strcspn(line, ":");

        buffer_printf(&text, "%.*s:%s\n", size, line, line + size + strlen(": "));
        buffer_printf(names, "%s%.*s", i ? ";" : "", size, line);
        if (strncmp(line, HASH_HEADER, strlen(HASH_HEADER)) == 0)
            body_hash = line + strlen(HASH_HEADER);
    }
    buffer_printf(&text, "\n%s\n%s", buffer_text(names), body_hash);

    struct digest digest = crypto_sha256(buffer_bytes(&text));

    buffer_wipe(&text);
    return digest;
}

static struct digest signature_of(const struct credentials *credentials, const char *day,
                                  const char *text)
{
    const char *const chain[] = {credentials->region, "s3", "aws4_request", text};
    char *secret = memory_printf("AWS4%s", credentials->secret);
    struct digest key = hmac(bytes_of_text(secret), day);

    for (size_t i = 0; i < COUNT_OF(chain); i++)
        key = hmac(bytes_at(&key, sizeof key), chain[i]);
    crypto_wipe(secret, strlen(secret));
    free(secret);
    return key;
}

void s3_sign(const struct credentials *credentials, int64_t time_ms, const char *method,
             const char *url, struct strings *headers)
{
    const char *server = strstr(url, "://") + strlen("://"), *target = strchrnul(server, '/');
    char *host = memory_substring(server, (size_t)(target - server));
    char stamp[32], day[16], digits[2 * DIGEST_BYTES + 1];
    struct buffer names = {0}, text = {0};
    struct tm parts;

    gmtime_r(&(time_t){time_ms / SECOND_MS}, &parts);
    strftime(stamp, sizeof stamp, "%Y%m%dT%H%M%SZ", &parts);
    strftime(day, sizeof day, "%Y%m%d", &parts);
    s3_add_header(headers, "host", host);
    s3_add_header(headers, "x-amz-date", stamp);
    strings_sort(headers);

    char *scope = memory_printf("%s/%s/s3/aws4_request", day, credentials->region);
    struct digest digest = hash_request(method, target, headers, &names);

    buffer_printf(&text, ALGORITHM "\n%s\n%s\n%s", stamp, scope,
                  bytes_to_hex(bytes_at(&digest, sizeof digest), digits));
    digest = signature_of(credentials, day, buffer_text(&text));
    text.size = 0;
    buffer_printf(&text, ALGORITHM " Credential=%s/%s, SignedHeaders=%s, Signature=%s",
                  credentials->key_id, scope, buffer_text(&names),
                  bytes_to_hex(bytes_at(&digest, sizeof digest), digits));
    s3_add_header(headers, "authorization", buffer_text(&text));
    buffer_free(&names);
    buffer_free(&text);
    free(scope);
    free(host);
}

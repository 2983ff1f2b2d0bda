/* Buckets' URLs. A faulty one is never quoted, since it may have a secret in it. */
#include "store/partner/s3_place.h"

#include "base/memory.h"
#include "base/units.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define EXAMPLE "https://HOST/BUCKET or https://HOST/BUCKET/FOLDER"
#define ALPHANUMERIC "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

static bool ends_with(const char *text, const char *end)
{
    return strlen(text) >= strlen(end) && !strcasecmp(text + strlen(text) - strlen(end), end);
}

static bool names_bucket(const char *host)
{
    return ends_with(host, ".amazonaws.com") && (strstr(host, ".s3.") || strstr(host, ".s3-"));
}

/* Of the name, or the IPv6 address in brackets, that `host` starts with. 0 if there is neither. */
static size_t name_length(const char *host)
{
    if (*host != '[')
        return strspn(host, ALPHANUMERIC "-._");

    size_t inside = strspn(host + 1, "0123456789abcdefABCDEF:.");

    return inside && host[1 + inside] == ']' ? inside + 2 : 0;
}

/* Gives each port one spelling, which for the usual one is none. */
static enum status tidy_host(char *host, uint64_t usual_port)
{
    char *end = host + name_length(host);
    uint64_t port = usual_port;

    if (end == host || (*end && *end != ':'))
        return fail(ST_USAGE, "the server's name in the URL is not valid; it goes like " EXAMPLE);
    if (*end && units_parse_count(end + 1, 1, UINT16_MAX, &port) != ST_OK)
        return fail(ST_USAGE, "the port in a bucket's URL is one number, from 1 to %d", UINT16_MAX);
    if (port == usual_port)
        *end = '\0';
    else
        snprintf(end, strlen(end) + 1, ":%u", (unsigned)port);
    return ST_OK;
}

/* Versions of libcurl differ in how they sign a path that needs escaping, so none may. */
static enum status check_path(const char *path)
{
    if (path[strspn(path, ALPHANUMERIC "-._~/")] || strstr(path, "//") || strstr(path, "/./") ||
        strstr(path, "/../") || ends_with(path, "/.") || ends_with(path, "/.."))
        return fail(ST_USAGE, "the names in a bucket's URL may have only letters, digits and -._~");
    return ST_OK;
}

enum status s3_place_parse(const char *url, struct s3_place *out)
{
    bool secure = !strncasecmp(url, "https://", strlen("https://"));
    const char *scheme = secure ? "https://" : "http://";
    char path[S3_URL_BYTES_MAX + 1];

    if (strncasecmp(url, scheme, strlen(scheme)) != 0)
        return fail(ST_USAGE, "a bucket's URL names its server, as in " EXAMPLE);
    if (strpbrk(url, "@?#"))
        return fail(ST_USAGE, "a bucket's URL has no credentials or query in it: give " EXAMPLE
                              ", and --credentials FILE");
    if (strlen(url) > S3_URL_BYTES_MAX)
        return fail(ST_USAGE, "a bucket's URL has %d bytes at most", S3_URL_BYTES_MAX);

    const char *host = url + strlen(scheme);
    int host_size = (int)strcspn(host, "/");

    snprintf(out->host, sizeof out->host, "%.*s", host_size, host);

    enum status st = tidy_host(out->host, secure ? 443 : 80);

    if (st != ST_OK)
        return st;
    snprintf(path, sizeof path, "%s", host + host_size);
    while (ends_with(path, "/"))
        path[strlen(path) - 1] = '\0';

    const char *prefix = !*path || names_bucket(out->host) ? path : strchrnul(path + 1, '/');

    stpcpy(stpcpy(stpcpy(out->url, scheme), out->host), path);
    snprintf(out->bucket, sizeof out->bucket, "%.*s", (int)(strlen(out->url) - strlen(prefix)),
             out->url);
    snprintf(out->prefix, sizeof out->prefix, "%s%s", *prefix ? prefix + 1 : "",
             *prefix ? "/" : "");
    return check_path(path);
}

static char *bucket_as_host(const struct s3_place *place)
{
    const char *path = strchr(place->bucket + strlen("https://"), '/');

    return path ? memory_printf("%s.%s", path + 1, place->host) : memory_string(place->host);
}

bool s3_place_same_bucket(const struct s3_place *one, const struct s3_place *other)
{
    char *first = bucket_as_host(one), *second = bucket_as_host(other);
    bool is_same = strcmp(first, second) == 0;

    free(first);
    free(second);
    return is_same;
}

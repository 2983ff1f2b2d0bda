/* Where a bucket is: its URL, taken apart. */
#pragma once

#include "base/status.h"

#include <stdbool.h>

enum {
    S3_URL_BYTES_MAX = 700 /* Which leaves room for our names in a key of 1024 bytes. */
};

struct s3_place {
    char url[S3_URL_BYTES_MAX + 1];    /* Without a slash at the end. */
    char host[S3_URL_BYTES_MAX + 1];   /* With the port, as in a Host header. */
    char bucket[S3_URL_BYTES_MAX + 1]; /* The URL of the bucket itself. */
    char prefix[S3_URL_BYTES_MAX + 2]; /* Of all keys: empty, or with a slash at the end. */
};

/* ST_USAGE unless it is http[s]://HOST[:PORT]/BUCKET[/PREFIX], or HOST names the bucket. */
MUST_CHECK enum status s3_place_parse(const char *url, struct s3_place *out);
/* In either form of URL. */
bool s3_place_same_bucket(const struct s3_place *one, const struct s3_place *other);

/* The two XML documents that we read from a store: an error, and a page of a listing. */
#pragma once

#include "base/text.h"

struct s3_error {
    char code[64];
    char region[65]; /* The one that it wants in signatures, if it says. */
};

/* False if `body` is some other thing. */
bool s3_error_parse(struct bytes body, struct s3_error *out);

struct s3_object {
    char *key;
    uint64_t size;
};

/* Zeroed means empty. */
struct s3_page {
    struct s3_object *objects;
    size_t count;
    char *token; /* For the next page. NULL on the last. */
};

void s3_page_free(struct s3_page *page);
/* ST_MALFORMED unless it is whole: a page that was cut short would look like lost blocks. */
MUST_CHECK enum status s3_page_parse(struct bytes body, struct s3_page *out);

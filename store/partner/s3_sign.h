/* Signature Version 4 for a time other than now. libcurl signs all other requests, but given a date
 * its 7.88 sends the header twice, which stores refuse. */
#pragma once

#include "base/text.h"
#include "store/partner/credentials.h"

/* Adds the host, the date and the authorization to `headers`, which are "name: value" with the name
 * in lower case, and include the body's hash. `url` has a path, and its query, if it has one, is
 * sorted and escaped. */
void s3_sign(const struct credentials *credentials, int64_t time_ms, const char *method,
             const char *url, struct strings *headers);
/* Adds "name: value". */
void s3_add_header(struct strings *headers, const char *name, const char *value);

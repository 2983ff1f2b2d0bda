/* What lets us into a bucket. They are kept in the roster and in roots, and shown nowhere. */
#pragma once

#include "base/cursor.h"

/* Zeroed means none. */
struct credentials {
    char key_id[129];
    char secret[257];
    char token[4097]; /* Only temporary credentials have one. */
    char region[65];  /* Empty if the store is to tell us. */
};

bool credentials_equal(const struct credentials *a, const struct credentials *b);

/* From `file`, in the form of ~/.aws/credentials, or for NULL from the AWS_ variables; ST_MISSING
 * if those are not set. `region`, unless NULL, outranks theirs. Nowhere else is ever asked. */
MUST_CHECK enum status credentials_load(const char *file, const char *region,
                                        struct credentials *out);
/* Sets the field that AWS's files call `key`. ST_MISSING if there is no such field. */
MUST_CHECK enum status credentials_set(struct credentials *credentials, const char *key,
                                       const char *value);

/* Appends the lines that credentials_set() takes back. */
void credentials_format(const struct credentials *credentials, struct buffer *text);
void credentials_write(struct buffer *out, const struct credentials *credentials);
void credentials_read(struct cursor *in, struct credentials *out);

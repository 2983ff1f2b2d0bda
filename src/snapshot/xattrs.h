/* Extended attributes, which on Linux include ACLs and capabilities. Any thread may call these. */
#pragma once

#include "base/bytes.h"

/* An open file or folder, or with `name` an entry of the folder `fd`, which is not followed. */
struct handle {
    int fd;
    const char *name;
};

/* Appends them in the form that a node has. A file system without any is not an error. */
MUST_CHECK enum status xattrs_read(struct handle handle, struct buffer *out);
/* Sets these and removes others, such as ACLs that a folder has handed down. Does all that it can,
 * and reports the first failure. */
MUST_CHECK enum status xattrs_apply(struct handle handle, struct bytes xattrs);
/* ST_MISSING if there is none of that name. `value` borrows. */
MUST_CHECK enum status xattrs_find(struct bytes xattrs, const char *name, struct bytes *value);
/* Appends their names, each with a NUL. */
void xattrs_names(struct bytes xattrs, struct buffer *out);

/* Paths as text, and where they lead on this machine. */
#pragma once

#include "base/bytes.h"
#include "base/status.h"

/* Joins the two from the root, without ".", ".." or doubled slashes, by their text alone. The
 * caller frees the result. */
char *path_normalise(const char *folder, const char *path);
/* The normalised name of a file on this machine. Links are resolved only before a "..". The caller
 * frees `*out`. */
MUST_CHECK enum status path_absolute(const char *path, char **out);
/* Resolves the links in a normalised path, which need not exist. The caller frees the result. */
char *path_resolve(const char *path);
/* Do they lead to one file, folder or device? Or would they, if it existed? */
bool path_is_same(const char *one, const char *other);
/* Appends a slash where one is needed, then `name`. */
void path_append(struct buffer *path, struct bytes name);
/* True if `path` is `folder` or lies below it. Both are normalised. */
bool path_is_within(const char *path, const char *folder);
/* The order in which a walk through sorted folders meets paths. */
int path_compare(const char *first, const char *second);

/* Lists, times and paths as JSON. Each value is new, and the caller's. */
#pragma once

#include "base/json_text.h"
#include "base/text.h"

json_t *json_of_strings(const struct strings *list);
/* ISO 8601, or null for 0. */
json_t *json_of_time(int64_t ms);
/* Sets the key, and KEY_base64 too if the former cannot hold its bytes. */
void json_set_exactly(json_t *object, const char *key, const char *path);
/* The same for "path". Returns `object`. */
json_t *json_with_path(json_t *object, const char *path);
/* Each a string, or {"base64": ...} if that cannot hold its bytes. */
json_t *json_of_exact_paths(const struct strings *paths);

/* Reading the daemon's JSON. What is absent or of another type reads as empty, zero or false. */
#pragma once

#include <glib.h>
#include <jansson.h>
#include <stdbool.h>

const char *field_text(const json_t *object, const char *key);
bool field_is(const json_t *object, const char *key, const char *text);
gint64 field_number(const json_t *object, const char *key);
bool field_flag(const json_t *object, const char *key);
size_t field_count(const json_t *object, const char *key);
/* Seconds since 1970. */
gint64 field_time(const json_t *object, const char *key);

/* The bytes of a path, which need not be UTF-8. The caller frees them. */
char *field_entry_path(const json_t *entry);
char *field_path(const json_t *path);
json_t *field_of_path(const char *path);

/* Whether `value` differs from `*seen`, which then holds a reference to it. */
bool field_has_changed(json_t **seen, json_t *value);

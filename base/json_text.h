/* Any bytes as a JSON string. */
#pragma once

#include <jansson.h>

#define JSON_INT(value) ((json_int_t)(value))

/* A string, with U+FFFD for bytes that are not UTF-8. */
json_t *json_of_text(const char *text);

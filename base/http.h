/* HTTP through libcurl, which is loaded only when it is first needed: with all that it depends on,
 * it would slow the start of every command and take a tenth of a backup's memory. */
#pragma once

#include "base/text.h"

/* ST_IO unless the answer is a 2xx. Tries a few times, and follows no redirection. */
MUST_CHECK enum status http_post(const char *url, const struct strings *headers, struct bytes body);

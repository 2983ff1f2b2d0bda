/* The few calls of libcurl's that we use, found at run time. http.h says why. */
#pragma once

#include "base/status.h"

#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>

struct curl {
    __typeof__(curl_easy_init) *init;
    __typeof__(curl_easy_setopt) *set;
    __typeof__(curl_easy_perform) *perform;
    __typeof__(curl_easy_getinfo) *get;
    __typeof__(curl_easy_strerror) *explain;
    __typeof__(curl_easy_cleanup) *clean_up;
    __typeof__(curl_slist_append) *append;
    __typeof__(curl_slist_free_all) *free_list;
    __typeof__(curl_getdate) *parse_date;
    __typeof__(curl_easy_pause) *pause;
    __typeof__(curl_multi_init) *multi_init;
    __typeof__(curl_multi_add_handle) *add;
    __typeof__(curl_multi_remove_handle) *remove;
    __typeof__(curl_multi_poll) *poll;
    __typeof__(curl_multi_perform) *advance;
    __typeof__(curl_multi_info_read) *next_message;
    __typeof__(curl_multi_cleanup) *multi_clean_up;
};

/* The library then stays loaded, so there is nothing to release. */
MUST_CHECK enum status libcurl_load(struct curl *out);
/* Sends the handle's requests, and its look-ups of names, through the proxy, unless that is "". It
 * trusts the authorities in $SSL_CERT_FILE, if that is set. */
void libcurl_set_route(const struct curl *curl, CURL *handle, const char *socks_proxy);

/* Loading libcurl. */
#include "base/libcurl.h"

#include "base/memory.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

static bool bind_symbol(void *library, const char *name, void *function_pointer)
{
    void *symbol = dlsym(library, name);

    memcpy(function_pointer, &symbol, sizeof symbol);
    return symbol != NULL;
}

static bool bind_all(struct curl *out)
{
    void *library = dlopen("libcurl.so.4", RTLD_NOW | RTLD_NODELETE);

    return library && bind_symbol(library, "curl_easy_init", &out->init) &&
           bind_symbol(library, "curl_easy_setopt", &out->set) &&
           bind_symbol(library, "curl_easy_perform", &out->perform) &&
           bind_symbol(library, "curl_easy_getinfo", &out->get) &&
           bind_symbol(library, "curl_easy_strerror", &out->explain) &&
           bind_symbol(library, "curl_easy_cleanup", &out->clean_up) &&
           bind_symbol(library, "curl_slist_append", &out->append) &&
           bind_symbol(library, "curl_slist_free_all", &out->free_list) &&
           bind_symbol(library, "curl_getdate", &out->parse_date) &&
           bind_symbol(library, "curl_easy_pause", &out->pause) &&
           bind_symbol(library, "curl_multi_init", &out->multi_init) &&
           bind_symbol(library, "curl_multi_add_handle", &out->add) &&
           bind_symbol(library, "curl_multi_remove_handle", &out->remove) &&
           bind_symbol(library, "curl_multi_poll", &out->poll) &&
           bind_symbol(library, "curl_multi_perform", &out->advance) &&
           bind_symbol(library, "curl_multi_info_read", &out->next_message) &&
           bind_symbol(library, "curl_multi_cleanup", &out->multi_clean_up);
}

enum status libcurl_load(struct curl *out)
{
    return bind_all(out) ? ST_OK : fail(ST_IO, "libcurl cannot be loaded; install libcurl4");
}

void libcurl_set_route(const struct curl *curl, CURL *handle, const char *socks_proxy)
{
    char *proxy = memory_printf("socks5h://%s", socks_proxy);
    const char *authorities = getenv("SSL_CERT_FILE");

    if (authorities && *authorities)
        curl->set(handle, CURLOPT_CAINFO, authorities);
    if (*socks_proxy) {
        curl->set(handle, CURLOPT_PROXY, proxy);
        curl->set(handle, CURLOPT_NOPROXY, "");
    }
    free(proxy);
}

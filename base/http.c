/* The few calls of libcurl's that we use. */
#include "base/http.h"

#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>
#include <dlfcn.h>
#include <string.h>
#include <unistd.h>

enum {
    ATTEMPTS = 3,
    TIMEOUT_SECONDS = 10,
};

struct curl {
    __typeof__(curl_easy_init) *init;
    __typeof__(curl_easy_setopt) *set;
    __typeof__(curl_easy_perform) *perform;
    __typeof__(curl_easy_getinfo) *get;
    __typeof__(curl_easy_strerror) *explain;
    __typeof__(curl_easy_cleanup) *clean_up;
    __typeof__(curl_slist_append) *append;
    __typeof__(curl_slist_free_all) *free_list;
};

static bool bind_symbol(void *library, const char *name, void *function_pointer)
{
    void *symbol = dlsym(library, name);

    memcpy(function_pointer, &symbol, sizeof symbol);
    return symbol != NULL;
}

static bool load(struct curl *out)
{
    void *library = dlopen("libcurl.so.4", RTLD_NOW | RTLD_NODELETE);

    return library && bind_symbol(library, "curl_easy_init", &out->init) &&
           bind_symbol(library, "curl_easy_setopt", &out->set) &&
           bind_symbol(library, "curl_easy_perform", &out->perform) &&
           bind_symbol(library, "curl_easy_getinfo", &out->get) &&
           bind_symbol(library, "curl_easy_strerror", &out->explain) &&
           bind_symbol(library, "curl_easy_cleanup", &out->clean_up) &&
           bind_symbol(library, "curl_slist_append", &out->append) &&
           bind_symbol(library, "curl_slist_free_all", &out->free_list);
}

static size_t discard(const char *data, size_t size, size_t count, void *context)
{
    (void)data, (void)context;
    return size * count;
}

static enum status perform(const struct curl *curl, CURL *handle)
{
    for (unsigned attempt = 1;; attempt++) {
        CURLcode result = curl->perform(handle);
        long code = 0;

        curl->get(handle, CURLINFO_RESPONSE_CODE, &code);
        if (result == CURLE_OK && code / 100 == 2)
            return ST_OK;
        if (attempt == ATTEMPTS || (result == CURLE_OK && code < 500))
            return result == CURLE_OK ? fail(ST_IO, "it answered with HTTP status %ld", code)
                                      : fail(ST_IO, "%s", curl->explain(result));
        sleep(1);
    }
}

enum status http_post(const char *url, const struct strings *headers, struct bytes body)
{
    struct curl_slist *list = NULL;
    struct curl curl;
    CURL *handle = load(&curl) ? curl.init() : NULL;

    if (!handle)
        return fail(ST_IO, "libcurl cannot be loaded; install libcurl4");
    for (size_t i = 0; i < headers->count; i++)
        list = curl.append(list, headers->items[i]);
    curl.set(handle, CURLOPT_URL, url);
    curl.set(handle, CURLOPT_USERAGENT, "kith");
    curl.set(handle, CURLOPT_HTTPHEADER, list);
    curl.set(handle, CURLOPT_POSTFIELDSIZE, (long)body.size);
    curl.set(handle, CURLOPT_POSTFIELDS, body.data);
    curl.set(handle, CURLOPT_WRITEFUNCTION, discard);
    curl.set(handle, CURLOPT_TIMEOUT, (long)TIMEOUT_SECONDS);
    curl.set(handle, CURLOPT_NOSIGNAL, 1L);

    enum status st = perform(&curl, handle);

    curl.clean_up(handle);
    curl.free_list(list);
    return st;
}

/* One small request, waited for. */
#include "base/http.h"

#include "base/libcurl.h"

#include <unistd.h>

enum {
    ATTEMPTS = 3,
    TIMEOUT_SECONDS = 10,
};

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

enum status http_post(const char *url, const char *socks_proxy, const struct strings *headers,
                      struct bytes body)
{
    struct curl_slist *list = NULL;
    struct curl curl;
    enum status st = libcurl_load(&curl);

    if (st != ST_OK)
        return st;

    CURL *handle = curl.init();

    if (!handle)
        return fail(ST_IO, "libcurl cannot be started");
    for (size_t i = 0; i < headers->count; i++)
        list = curl.append(list, headers->items[i]);
    libcurl_set_route(&curl, handle, socks_proxy);
    curl.set(handle, CURLOPT_URL, url);
    curl.set(handle, CURLOPT_USERAGENT, "kith");
    curl.set(handle, CURLOPT_HTTPHEADER, list);
    curl.set(handle, CURLOPT_POSTFIELDSIZE, (long)body.size);
    curl.set(handle, CURLOPT_POSTFIELDS, body.data);
    curl.set(handle, CURLOPT_WRITEFUNCTION, discard);
    curl.set(handle, CURLOPT_TIMEOUT, (long)TIMEOUT_SECONDS);
    curl.set(handle, CURLOPT_NOSIGNAL, 1L);
    st = perform(&curl, handle);
    curl.clean_up(handle);
    curl.free_list(list);
    return st;
}

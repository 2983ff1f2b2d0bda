/* The two forms of notice. */
#include "src/daemon/notify.h"

#include "base/http.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

static bool is_ntfy(const struct settings *settings)
{
    const char *host = strstr(settings->notify_url, "://") + 3;

    if (settings->notify_format != NOTIFY_AUTO)
        return settings->notify_format == NOTIFY_NTFY;
    return memmem(host, strcspn(host, "/?#"), "ntfy", 4) != NULL;
}

/* The suffix belongs to the path, before any query. */
static char *healthchecks_url(const char *url, enum notice notice)
{
    static const char *const suffixes[] = {"/start", "", "/fail", "/fail"};
    size_t path_end = strcspn(url, "?#"), stem = path_end;

    while (notice != NOTICE_SUCCESS && url[stem - 1] == '/')
        stem--;
    return memory_printf("%.*s%s%s", (int)stem, url, suffixes[notice], url + path_end);
}

enum status notify(const struct settings *settings, enum notice notice, const char *text)
{
    static const char *const titles[] = {NULL, "Title: Kith: backed up",
                                         "Title: Kith: the backup needs you",
                                         "Title: Kith: warning"};

    if (!*settings->notify_url || (is_ntfy(settings) && notice == NOTICE_START))
        return ST_OK;

    char *url = is_ntfy(settings) ? memory_string(settings->notify_url)
                                  : healthchecks_url(settings->notify_url, notice);
    struct strings headers = {0};
    struct buffer body = {0};

    buffer_printf(&body, "%s: ", settings->name);
    text_escape(bytes_of_text(text), &body);
    strings_add(&headers, "Content-Type: text/plain; charset=utf-8");
    if (is_ntfy(settings)) {
        strings_add(&headers, titles[notice]);
        strings_add(&headers, notice == NOTICE_SUCCESS ? "Priority: low" : "Priority: high");
    }

    enum status st = http_post(url, settings->proxy, &headers, buffer_bytes(&body));

    strings_free(&headers);
    buffer_free(&body);
    free(url);
    /* The address is as good as a password, so it stays out of the message. */
    return st == ST_OK ? st : fail_within(st, "cannot tell notify.url");
}

/* A queue for each caller, served round robin. */
#include "proto/lobby.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

void lobby_free(struct lobby *lobby)
{
    for (struct visit visit; lobby_leave(lobby, &visit);)
        call_clear(&visit.call);
    for (size_t i = 0; i < lobby->count; i++) {
        crypto_wipe(&lobby->callers[i]->reply_key, sizeof(struct secret_key));
        free(lobby->callers[i]);
    }
    free(lobby->callers);
    *lobby = (struct lobby){0};
}

struct caller *lobby_caller(struct lobby *lobby, const struct link_key *key)
{
    for (size_t i = 0; i < lobby->count; i++)
        if (memcmp(&lobby->callers[i]->key, key, sizeof *key) == 0)
            return lobby->callers[i];

    struct caller *caller = memory_zeroed(1, sizeof *caller);

    caller->key = *key;
    lobby->callers = memory_grow(lobby->callers, lobby->count, sizeof(struct caller *));
    return lobby->callers[lobby->count++] = caller;
}

enum status caller_check_room(const struct caller *caller, size_t bulk_bytes)
{
    if (caller->waiting.count >= LOBBY_REQUESTS_MAX)
        return fail(ST_UNREACHABLE, "%d of our requests are waiting there already",
                    LOBBY_REQUESTS_MAX);
    if (caller->waiting_bytes + bulk_bytes + caller->unsent_bytes > LOBBY_BYTES_MAX)
        return fail(ST_UNREACHABLE, "%d MiB of our requests and replies are waiting there already",
                    LOBBY_BYTES_MAX >> 20);
    return ST_OK;
}

void lobby_enter(struct lobby *lobby, const struct visit *visit)
{
    struct caller *caller = lobby_caller(lobby, &visit->caller);
    struct visit *kept = memory_copy(visit, sizeof *visit);

    call_queue_push(&caller->waiting, &kept->call);
    caller->waiting_bytes += shared_bytes(visit->call.request.bulk).size;
    lobby->waiting++;
}

bool lobby_leave(struct lobby *lobby, struct visit *out)
{
    while (lobby->waiting) {
        lobby->turn = (lobby->turn + 1) % lobby->count;

        struct caller *caller = lobby->callers[lobby->turn];
        struct visit *kept = (struct visit *)call_queue_pop(&caller->waiting);

        if (kept) {
            *out = *kept;
            free(kept);
            caller->waiting_bytes -= shared_bytes(out->call.request.bulk).size;
            lobby->waiting--;
            return true;
        }
    }
    return false;
}

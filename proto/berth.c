/* Deriving a berth, and the client's side of calling and parking. */
#include "proto/berth.h"

#include "base/memory.h"

#include <string.h>

bool berth_derive(const struct identity *self, const struct public_key *relay,
                  const struct public_key *hidden, struct berth *out)
{
    struct link_key relay_key, hidden_key;
    struct secret_key pair;

    if (!crypto_link_key(relay, &relay_key) || !crypto_link_key(hidden, &hidden_key) ||
        !crypto_reply_key(self, &relay_key, &hidden_key, &pair))
        return false;
    out->key = crypto_derive(&pair, "kith berth key", bytes_at(NULL, 0));
    memcpy(out->token, crypto_derive(&pair, "kith berth token", bytes_at(NULL, 0)).bytes,
           RELAY_TOKEN_BYTES);
    crypto_wipe(&pair, sizeof pair);
    return true;
}

struct secret_key berth_proof(const struct berth *berth,
                              const uint8_t challenge[RELAY_CHALLENGE_BYTES])
{
    return crypto_derive(&berth->key, "kith berth proof",
                         bytes_at(challenge, RELAY_CHALLENGE_BYTES));
}

char *berth_route(const struct berth *berth, const char *relay_address)
{
    char digits[2 * RELAY_TOKEN_BYTES + 1];

    return memory_printf("%s@%s", bytes_to_hex(bytes_at(berth->token, RELAY_TOKEN_BYTES), digits),
                         relay_address);
}

static enum status greet(const struct crew *crew, int fd, uint8_t purpose,
                         const uint8_t token[RELAY_TOKEN_BYTES])
{
    uint8_t greeting[2 + RELAY_TOKEN_BYTES] = {purpose, RELAY_VERSION};

    memcpy(greeting + 2, token, RELAY_TOKEN_BYTES);
    return tcp_write(crew, fd, bytes_at(greeting, sizeof greeting));
}

static enum status expect(const struct crew *crew, int fd, enum relay_answer wanted)
{
    uint8_t answer = RELAY_UNKNOWN;
    enum status st = tcp_read(crew, fd, &answer, 1, TCP_PATIENCE_MS);

    if (st != ST_OK || answer == wanted)
        return st;
    if (answer == RELAY_ABSENT)
        return fail(ST_UNREACHABLE, "the host is not connected to it");
    if (answer == RELAY_BUSY)
        return fail(ST_UNREACHABLE, "it has as many connections as it allows");
    return fail(ST_UNREACHABLE,
                "it does not relay for this host; its operator must set relay.offer");
}

enum status berth_call(const struct crew *crew, int fd, const uint8_t token[RELAY_TOKEN_BYTES])
{
    enum status st = greet(crew, fd, RELAY_CALL, token);

    return st == ST_OK ? expect(crew, fd, RELAY_GO) : st;
}

enum status berth_park(const struct crew *crew, int fd, const struct berth *berth)
{
    uint8_t challenge[RELAY_CHALLENGE_BYTES];
    enum status st = greet(crew, fd, RELAY_PARK, berth->token);

    if (st == ST_OK)
        st = expect(crew, fd, RELAY_GO);
    if (st == ST_OK)
        st = tcp_read(crew, fd, challenge, sizeof challenge, TCP_PATIENCE_MS);
    if (st == ST_OK)
        st = tcp_write(crew, fd, bytes_at(berth_proof(berth, challenge).bytes, KEY_BYTES));
    return st == ST_OK ? expect(crew, fd, RELAY_PARKED) : st;
}

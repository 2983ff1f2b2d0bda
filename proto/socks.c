/* The two exchanges of a SOCKS5 connection. */
#include "proto/socks.h"

#include "base/memory.h"

#include <arpa/inet.h>

enum {
    SOCKS_VERSION = 5,
    METHOD_NONE = 0,
    COMMAND_CONNECT = 1,
    ADDRESS_IPV4 = 1,
    ADDRESS_NAME = 3,
    ADDRESS_IPV6 = 4,
    /* Tor may take this long to build a circuit. */
    CONNECT_PATIENCE_MS = 30000,
};

static void write_request(const struct endpoint *to, struct buffer *out)
{
    uint8_t address[16];

    buffer_add(out, (uint8_t[]){SOCKS_VERSION, COMMAND_CONNECT, 0}, 3);
    if (inet_pton(AF_INET, to->host, address) == 1) {
        buffer_u8(out, ADDRESS_IPV4);
        buffer_add(out, address, 4);
    } else if (inet_pton(AF_INET6, to->host, address) == 1) {
        buffer_u8(out, ADDRESS_IPV6);
        buffer_add(out, address, 16);
    } else {
        buffer_u8(out, ADDRESS_NAME);
        buffer_u8(out, (uint8_t)bytes_of_text(to->host).size);
        buffer_add_text(out, to->host);
    }
    store_be(buffer_extend(out, 2), to->port, 2);
}

static enum status read_reply(const struct crew *crew, int fd)
{
    static const char *const reasons[] = {"it failed",
                                          "it failed",
                                          "its rules forbid that",
                                          "the network is unreachable",
                                          "the host is unreachable",
                                          "the connection was refused",
                                          "it timed out"};
    uint8_t head[5]; /* Ends with the first byte of the address that the proxy has bound. */
    uint8_t rest[UINT8_MAX + 2];
    enum status st = tcp_read(crew, fd, head, sizeof head, CONNECT_PATIENCE_MS);

    if (st != ST_OK)
        return st;
    if (head[0] != SOCKS_VERSION || head[1] != 0)
        return fail(ST_UNREACHABLE, "%s", reasons[head[1] < COUNT_OF(reasons) ? head[1] : 0]);

    size_t left = head[3] == ADDRESS_IPV4 ? 3 : head[3] == ADDRESS_IPV6 ? 15 : head[4];

    return tcp_read(crew, fd, rest, left + 2, TCP_PATIENCE_MS);
}

enum status socks_ask(const struct crew *crew, int fd, const struct endpoint *to)
{
    struct buffer request = {0};
    uint8_t choice[2] = {0};
    enum status st = tcp_write(crew, fd, bytes_at((uint8_t[]){SOCKS_VERSION, 1, METHOD_NONE}, 3));

    write_request(to, &request);
    if (st == ST_OK)
        st = tcp_read(crew, fd, choice, sizeof choice, TCP_PATIENCE_MS);
    if (st == ST_OK && (choice[0] != SOCKS_VERSION || choice[1] != METHOD_NONE))
        st = fail(ST_UNREACHABLE, "it is not a SOCKS5 proxy, or wants a password");
    if (st == ST_OK)
        st = tcp_write(crew, fd, buffer_bytes(&request));
    buffer_free(&request);
    return st == ST_OK ? read_reply(crew, fd) : st;
}

/* A LEO node in C. It takes each cycle's measurements from dronav, and sends DRO-B its ranges.
 *
 *     cc -O2 -o leo_node leo_node.c $(pkg-config --cflags --libs libzmq zlib msgpack)
 *     ./leo_node & dronav run near --external leo
 *
 * On Debian it needs libzmq3-dev, zlib1g-dev and libmsgpack-dev. From version 6, pkg-config knows
 * the last as msgpack-c. docs/messages.md has the protocol.
 */

#include <msgpack.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>
#include <zmq.h>

enum { VERSION = 1, LEO = 0 };
enum { MARK = 3, COMMAND = 7, RANGES = 9 };
enum { TYPE = 1, EPOCH = 4, PAYLOAD = 5 }; /* Places in a message. */
enum { TRAILER_BYTES = 5, RANGE_BYTES = 24, BATCH_BYTES = 160 * RANGE_BYTES };

static void fail(const char *why) {
    fprintf(stderr, "leo_node: %s\n", why);
    exit(1);
}

static void make_trailer(const char *body, size_t size, char trailer[TRAILER_BYTES]) {
    uLong crc = crc32(0, (const Bytef *)body, (uInt)size);
    trailer[0] = (char)0xce;
    for (int i = 1; i < TRAILER_BYTES; i++) trailer[i] = (char)(crc >> (32 - 8 * i));
}

static void pack_header(msgpack_packer *packer, int type, int64_t epoch_ns, size_t payload) {
    static int64_t sequence = 0;
    const int64_t header[PAYLOAD] = {VERSION, type, LEO, sequence++, epoch_ns};
    msgpack_pack_array(packer, PAYLOAD + payload);
    for (int i = 0; i < PAYLOAD; i++) msgpack_pack_int64(packer, header[i]);
}

static void pack_bytes(msgpack_packer *packer, const char *bytes, size_t size) {
    msgpack_pack_bin(packer, size);
    if (size) msgpack_pack_bin_body(packer, bytes, size);
}

static void send_frame(void *link, msgpack_sbuffer *frame) {
    char trailer[TRAILER_BYTES];
    make_trailer(frame->data, frame->size, trailer);
    msgpack_sbuffer_write(frame, trailer, TRAILER_BYTES);
    if (zmq_send(link, frame->data, frame->size, 0) < 0) fail(zmq_strerror(zmq_errno()));
    msgpack_sbuffer_clear(frame);
}

/* Your own processing of the ranges and the GNSS fix would go here. */
static void answer(void *link, int64_t epoch_ns, msgpack_object_bin ranges, msgpack_object_bin fix) {
    msgpack_sbuffer frame;
    msgpack_packer packer;
    msgpack_sbuffer_init(&frame);
    msgpack_packer_init(&packer, &frame, msgpack_sbuffer_write);
    if (ranges.size == 0) { /* Every cycle needs an answer. */
        pack_header(&packer, MARK, epoch_ns, 1);
        msgpack_pack_true(&packer);
        send_frame(link, &frame);
    }
    for (size_t sent = 0; sent < ranges.size; sent += BATCH_BYTES) {
        bool more = ranges.size - sent > BATCH_BYTES;
        pack_header(&packer, RANGES, epoch_ns, 3);
        pack_bytes(&packer, ranges.ptr + sent, more ? BATCH_BYTES : ranges.size - sent);
        pack_bytes(&packer, fix.ptr, fix.size);
        (more ? msgpack_pack_true : msgpack_pack_false)(&packer);
        send_frame(link, &frame);
    }
    msgpack_sbuffer_destroy(&frame);
}

/* Returns false once the flight is over. */
static bool obey(void *link, const char *frame, size_t size) {
    char trailer[TRAILER_BYTES];
    if (size <= TRAILER_BYTES) fail("a frame is too short");
    size -= TRAILER_BYTES;
    make_trailer(frame, size, trailer);
    if (memcmp(trailer, frame + size, TRAILER_BYTES) != 0) fail("a frame is damaged");

    msgpack_unpacked message;
    msgpack_unpacked_init(&message);
    if (msgpack_unpack_next(&message, frame, size, NULL) != MSGPACK_UNPACK_SUCCESS ||
        message.data.type != MSGPACK_OBJECT_ARRAY || message.data.via.array.size < PAYLOAD + 2)
        fail("a frame is not a message");
    const msgpack_object *field = message.data.via.array.ptr;
    bool goes_on = true;
    if (field[TYPE].via.u64 == RANGES) {
        answer(link, field[EPOCH].via.i64, field[PAYLOAD].via.bin, field[PAYLOAD + 1].via.bin);
    } else if (field[TYPE].via.u64 == COMMAND) {
        msgpack_object_str name = field[PAYLOAD].via.str;
        goes_on = name.size != strlen("shutdown") || memcmp(name.ptr, "shutdown", name.size) != 0;
    }
    msgpack_unpacked_destroy(&message);
    return goes_on;
}

int main(int argc, char **argv) {
    if (argc != 1 && argc != 3) fail("usage: leo_node [PULL_ADDRESS PUSH_ADDRESS]");
    void *context = zmq_ctx_new();
    void *feed = zmq_socket(context, ZMQ_PULL), *link = zmq_socket(context, ZMQ_PUSH);
    const int linger_ms = 1000;
    zmq_setsockopt(link, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
    if (zmq_connect(feed, argc == 3 ? argv[1] : "tcp://127.0.0.1:5583") != 0 ||
        zmq_connect(link, argc == 3 ? argv[2] : "tcp://127.0.0.1:5581") != 0)
        fail(zmq_strerror(zmq_errno()));

    zmq_msg_t frame;
    zmq_msg_init(&frame);
    do {
        if (zmq_msg_recv(&frame, feed, 0) < 0) fail(zmq_strerror(zmq_errno()));
    } while (obey(link, zmq_msg_data(&frame), zmq_msg_size(&frame)));

    zmq_msg_close(&frame);
    zmq_close(feed);
    zmq_close(link);
    return zmq_ctx_term(context);
}

#include "http/webhook/encoding.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

void base64_encode(struct slice bytes, struct buffer *out)
{
    unsigned char *room = (unsigned char *)buffer_reserve(out, (bytes.size + 2) / 3 * 4 + 1);
    if (room != NULL) {
        out->size +=
            (size_t)EVP_EncodeBlock(room, (const unsigned char *)bytes.data, (int)bytes.size);
    }
}

bool base64_decode(struct slice text, struct buffer *out)
{
    for (int i = 0; i < 2 && text.size > 0 && text.data[text.size - 1] == '='; i++) {
        text.size--;
    }
    for (size_t i = 0; i < text.size; i++) {
        if (!isalnum((unsigned char)text.data[i]) && text.data[i] != '+' && text.data[i] != '/') {
            return false;
        }
    }
    size_t tail = text.size % 4;
    size_t whole = text.size - tail;
    unsigned char *room = (unsigned char *)buffer_reserve(out, whole / 4 * 3 + 3);
    if (tail == 1 || room == NULL || text.size == 0) {
        return tail != 1;
    }
    unsigned char last[4] = {'A', 'A', 'A', 'A'};
    memcpy(last, text.data + whole, tail);
    EVP_DecodeBlock(room, (const unsigned char *)text.data, (int)whole);
    EVP_DecodeBlock(room + whole / 4 * 3, last, sizeof last);
    out->size += text.size * 3 / 4;
    return true;
}

void percent_encode(struct slice bytes, struct buffer *out)
{
    char *at = buffer_reserve(out, 3 * bytes.size);
    for (size_t i = 0; at != NULL && i < bytes.size; i++) {
        unsigned char byte = (unsigned char)bytes.data[i];
        if (isalnum(byte) || byte == '-' || byte == '.' || byte == '_' || byte == '~') {
            *at++ = (char)byte;
        } else {
            *at++ = '%';
            *at++ = "0123456789ABCDEF"[byte >> 4];
            *at++ = "0123456789ABCDEF"[byte & 15];
        }
    }
    out->size = at != NULL ? (size_t)(at - out->data) : out->size;
}

bool percent_decode(struct slice text, struct buffer *out)
{
    for (size_t i = 0; i < text.size; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if (byte == '%') {
            int high = i + 2 < text.size ? OPENSSL_hexchar2int((unsigned char)text.data[++i]) : -1;
            int low = high >= 0 ? OPENSSL_hexchar2int((unsigned char)text.data[++i]) : -1;
            if (low < 0) {
                return false;
            }
            byte = (unsigned char)(high << 4 | low);
        }
        buffer_append(out, &byte, 1);
    }
    return true;
}

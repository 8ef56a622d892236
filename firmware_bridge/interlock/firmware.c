/* The rtgait interlock, for an ATmega328P at 16 MHz (Arduino Uno or Nano).
 *
 * It drives the coil of a normally open relay between the stimulator and the subject. The coil is on only while
 * heartbeats arrive, the stop loop is closed, hold-to-run is pressed and no fault is latched.
 *
 * All work is done in three interrupts, which never interrupt each other. protocol.py describes the messages.
 */

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <util/crc16.h>

#define VERSION 1

/* Each input has a pull-up and is active when a contact grounds it, so a cut wire reads as the safe case. */
#define ENABLE_PIN _BV(PB0) /* D8: high switches the coil on */
#define STOP_PIN _BV(PD2)   /* D2: the stop button's normally closed contact */
#define HOLD_PIN _BV(PD3)   /* D3: the hold-to-run button, or a wire link */
#define RELAY_PIN _BV(PD4)  /* D4: the relay's normally closed contact */

#define TICKS_PER_MS 2
#define TIMEOUT_TICKS (54 * TICKS_PER_MS)  /* over three frames, and leaves the relay time to open by 60 ms */
#define DEBOUNCE_TICKS (20 * TICKS_PER_MS) /* hold-to-run must be pressed for this long */
#define SETTLE_TICKS (10 * TICKS_PER_MS)   /* from one contact opening until the others have stopped bouncing */
#define FOLLOW_TICKS (50 * TICKS_PER_MS)   /* a relay that has not followed its coil by now is faulty */
#define REPORT_TICKS (5 * TICKS_PER_MS)

enum { MESSAGE_START = 0xA5, REPORT_START = 0x5A };
enum { IDLE = 1, HEARTBEAT = 2, RESET = 3 };
enum { NO_CAUSE, STARTED, WATCHDOG, STOP, TIMEOUT, WELDED, NOT_CLOSING };
enum { RUNNING = 1, STOP_LOOP_CLOSED = 2, HOLD_PRESSED = 4, RELAY_RELEASED = 8, RELAY_CLOSED = 16 };

static struct __attribute__((packed)) {
    uint8_t start, command;
    uint16_t number;
    uint32_t clock;
    uint16_t crc;
} message;

static struct __attribute__((packed)) {
    uint8_t start, version, cause, flags;
    uint16_t number;
    uint32_t clock;
    uint16_t crc;
} report;

static uint32_t clock;       /* ticks since the start */
static uint32_t heartbeat_at;
static uint16_t number;      /* of the last message that was accepted */
static uint8_t cause;        /* the latched fault */
static bool running;         /* heartbeats have begun, and neither IDLE nor a fault has ended them */
static uint8_t hold_ticks, settled_ticks, disagreeing_ticks, report_ticks, reported_bytes;

static bool grounded(uint8_t pin) { return !(PIND & pin); }
static bool coil_on(void) { return PORTB & ENABLE_PIN; }

/* For how many ticks in a row something has been true, up to 255. */
static uint8_t count(uint8_t ticks, bool condition)
{
    if (!condition)
        return 0;
    return ticks < UINT8_MAX ? ticks + 1 : ticks;
}

static uint16_t crc_of(const void *data, uint8_t length)
{
    uint16_t crc = 0xFFFF;
    for (const uint8_t *byte = data; length--; byte++)
        crc = _crc_xmodem_update(crc, *byte);
    return crc;
}

/* The first fault stays, but a welded relay matters more than any, and any matters more than a start. */
static void latch(uint8_t fault)
{
    running = false;
    if (cause == NO_CAUSE || cause == STARTED || fault == WELDED)
        cause = fault;
}

static void send_report(void)
{
    report.start = REPORT_START;
    report.version = VERSION;
    report.cause = cause;
    report.flags = (running ? RUNNING : 0)
        | (grounded(STOP_PIN) ? STOP_LOOP_CLOSED : 0)
        | (hold_ticks >= DEBOUNCE_TICKS ? HOLD_PRESSED : 0)
        | (grounded(RELAY_PIN) ? RELAY_RELEASED : 0)
        | (settled_ticks >= SETTLE_TICKS ? RELAY_CLOSED : 0);
    report.number = number;
    report.clock = clock;
    report.crc = crc_of(&report, sizeof report - sizeof report.crc);
    reported_bytes = 0;
    UCSR0B |= _BV(UDRIE0);
}

/* Every half millisecond. Nothing else switches the coil, and nothing else feeds the watchdog. */
ISR(TIMER0_COMPA_vect)
{
    bool released = grounded(RELAY_PIN);
    clock++;
    hold_ticks = count(hold_ticks, grounded(HOLD_PIN));
    disagreeing_ticks = count(disagreeing_ticks, coil_on() == released);

    if (!grounded(STOP_PIN))
        latch(STOP);
    if (running && clock - heartbeat_at >= TIMEOUT_TICKS)
        latch(TIMEOUT);
    if (disagreeing_ticks >= FOLLOW_TICKS) {
        latch(coil_on() ? NOT_CLOSING : WELDED);
        disagreeing_ticks = 0;
    }

    bool allowed = running && hold_ticks >= DEBOUNCE_TICKS;
    if (!allowed)
        PORTB &= (uint8_t)~ENABLE_PIN;
    else if (released) /* the relay must have shown that it can open before it may close again */
        PORTB |= ENABLE_PIN;
    settled_ticks = count(settled_ticks, coil_on() && !released);

    if (++report_ticks == REPORT_TICKS) {
        report_ticks = 0;
        send_report();
    }
    wdt_reset();
}

static bool message_is_valid(void)
{
    if (message.start != MESSAGE_START)
        return false;
    if (message.crc != crc_of(&message, sizeof message - sizeof message.crc))
        return false;
    if ((int16_t)(message.number - number) <= 0) /* seen before */
        return false;
    if (clock - message.clock >= TIMEOUT_TICKS) /* it answers no recent report, so it was held up or recorded */
        return false;
    return message.command == IDLE || message.command == HEARTBEAT || message.command == RESET;
}

/* The newest bytes are tried as a message after each byte, so noise spoils only the message that it falls in. */
ISR(USART_RX_vect)
{
    uint8_t *bytes = (uint8_t *)&message;
    memmove(bytes, bytes + 1, sizeof message - 1);
    bytes[sizeof message - 1] = UDR0;
    if (!message_is_valid())
        return;

    number = message.number;
    heartbeat_at = clock;
    running = message.command == HEARTBEAT && cause == NO_CAUSE;
    if (message.command == RESET && grounded(STOP_PIN) && grounded(RELAY_PIN))
        cause = NO_CAUSE;
}

ISR(USART_UDRE_vect)
{
    UDR0 = ((uint8_t *)&report)[reported_bytes++];
    if (reported_bytes == sizeof report)
        UCSR0B &= (uint8_t)~_BV(UDRIE0);
}

int main(void)
{
    cause = MCUSR & _BV(WDRF) ? WATCHDOG : STARTED; /* latched, so that a restart never resumes stimulation */
    MCUSR = 0;
    wdt_enable(WDTO_15MS);

    DDRB = ENABLE_PIN;
    PORTD = STOP_PIN | HOLD_PIN | RELAY_PIN;

    UCSR0A = _BV(U2X0);
    UBRR0 = 16; /* 115200 baud */
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);

    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = 16000 / 64 / TICKS_PER_MS - 1;
    TIMSK0 = _BV(OCIE0A);

    sleep_enable();
    sei();
    for (;;)
        sleep_cpu();
}

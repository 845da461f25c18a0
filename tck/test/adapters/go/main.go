// An adapter that writes as Go does when left to itself: fields under their Go names, null for an empty list, every
// zero value, and fields that the protocol does not know. The adapter that its arguments name does the work.
//
// With the argument -read it is instead the reference for the runner's reading: it writes each line of its input again
// as encoding/json understood it.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"time"
)

type reply struct {
	ID     int
	Result json.RawMessage
	Error  *struct {
		Code    int
		Message string
	}
}

type hello struct {
	ProtocolVersion int
	TransportKey    string
	BrokerConfig    struct{ AMQPURL, ManagementURL, NATSURL string }
	Capabilities    []string
}

type started struct {
	PublisherKeys []string
	Topology      struct {
		Transport, ServiceName string
		Endpoints              []struct {
			Direction, Pattern, ExchangeName, ExchangeKind, QueueName, RoutingKey, MessageType string
			Ephemeral                                                                          bool
		}
	}
}

type received struct {
	Messages []struct {
		RoutingKey string
		Payload    json.RawMessage
		Metadata   struct {
			ID, Source, Type, Subject, CorrelationID, DataContentType, SpecVersion string
			Timestamp                                                              time.Time
		}
		DeliveryInfo struct {
			Destination, Source, Key string
			Headers                  map[string]any
		}
	}
}

type answered struct{ Payload json.RawMessage }

// rewrite passes a result through the struct of its method.
func rewrite(method string, result json.RawMessage) (json.RawMessage, error) {
	into, hasResult := map[string]any{
		"hello": &hello{}, "start_service": &started{}, "received": &received{}, "request": &answered{},
	}[method]
	if !hasResult || result == nil {
		return nil, nil
	}
	if err := json.Unmarshal(result, into); err != nil {
		return nil, err
	}
	// A list that nothing was appended to is nil, which Go writes as null.
	switch value := into.(type) {
	case *started:
		value.PublisherKeys = append([]string(nil), value.PublisherKeys...)
	case *received:
		if len(value.Messages) == 0 {
			value.Messages = nil
		}
	}
	return json.Marshal(into)
}

func eachLine(input io.Reader, take func(line []byte, method string) (more bool)) {
	for lines := bufio.NewScanner(input); lines.Scan(); {
		var request struct{ Method string }
		must(json.Unmarshal(lines.Bytes(), &request))
		if !take(lines.Bytes(), request.Method) {
			return
		}
	}
}

func serve(command []string) {
	answers, theirEnd, err := os.Pipe()
	must(err)
	inner := exec.Command(command[0], command[1:]...)
	inner.Stdout, inner.Stderr, inner.ExtraFiles = os.Stdout, os.Stderr, []*os.File{theirEnd}
	requests, err := inner.StdinPipe()
	must(err)
	must(inner.Start())
	must(theirEnd.Close())

	from, to := json.NewDecoder(answers), json.NewEncoder(os.NewFile(3, "replies"))
	eachLine(os.Stdin, func(line []byte, method string) bool {
		_, err := fmt.Fprintf(requests, "%s\n", line)
		must(err)
		var answer reply
		must(from.Decode(&answer))
		answer.Result, err = rewrite(method, answer.Result)
		must(err)
		must(to.Encode(answer))
		return method != "shutdown"
	})
	must(requests.Close())
	must(inner.Wait())
}

func read() {
	eachLine(os.Stdin, func(line []byte, method string) bool {
		var given reply
		must(json.Unmarshal(line, &given))
		result, err := rewrite(method, given.Result)
		if err != nil {
			result = json.RawMessage(`"refused"`)
		}
		fmt.Printf("%s\n", result)
		return true
	})
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	if os.Args[1] == "-read" {
		read()
	} else {
		serve(os.Args[1:])
	}
}

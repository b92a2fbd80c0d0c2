// Gazebo's topics and services as lines of JSON, since its Python bindings are not packaged everywhere.
//
// Reads   subscribe TOPIC MOST_PER_SECOND         0 means no limit
//         advertise TOPIC TYPE
//         publish TOPIC TYPE JSON
//         request SERVICE TYPE MILLISECONDS JSON  for services that reply with a gz.msgs.Boolean
// Writes  TOPIC JSON
//         SERVICE true|false

#include <google/protobuf/util/json_util.h>

#include <gz/msgs/Factory.hh>
#include <gz/transport/Node.hh>
#include <iostream>
#include <map>
#include <mutex>
#include <sstream>
#include <stdexcept>

namespace protobuf = google::protobuf;

void writeLine(const std::string &name, const std::string &json) {
  static std::mutex mutex;
  std::lock_guard<std::mutex> lock(mutex);
  std::cout << name << ' ' << json << std::endl;
}

void subscribe(gz::transport::Node &node, const std::string &topic, int mostPerSecond) {
  gz::transport::SubscribeOptions options;
  if (mostPerSecond) options.SetMsgsPerSec(mostPerSecond);
  std::function<void(const protobuf::Message &)> forward = [topic](const protobuf::Message &message) {
    std::string json;
    if (protobuf::util::MessageToJsonString(message, &json).ok()) writeLine(topic, json);
  };
  node.Subscribe(topic, forward, options);
}

std::string serialize(const std::string &type, const std::string &json) {
  auto message = gz::msgs::Factory::New(type);
  if (!message || !protobuf::util::JsonStringToMessage(json, message.get()).ok())
    throw std::invalid_argument(json + " is not a " + type);
  return message->SerializeAsString();
}

bool request(gz::transport::Node &node, const std::string &service, const std::string &type,
             unsigned int timeout, const std::string &data) {
  std::string reply;
  bool done = false;
  return node.RequestRaw(service, data, type, "gz.msgs.Boolean", timeout, reply, done) && done;
}

int main() {
  std::cin.tie(nullptr);  // or reading would flush the output, outside its lock
  gz::transport::Node node;
  std::map<std::string, gz::transport::Node::Publisher> publishers;
  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream words(line);
    std::string verb, name, argument, json;
    unsigned int timeout = 0;
    words >> verb >> name >> argument;
    if (verb == "request") words >> timeout;
    std::getline(words, json);
    if (verb == "subscribe")
      subscribe(node, name, std::stoi(argument));
    else if (verb == "advertise")
      publishers[name] = node.Advertise(name, argument);
    else if (verb == "publish")
      publishers.at(name).PublishRaw(serialize(argument, json), argument);
    else if (verb == "request")
      writeLine(name, request(node, name, argument, timeout, serialize(argument, json)) ? "true" : "false");
    else
      throw std::invalid_argument("unknown command: " + line);
  }
}
